package connector

import (
	"errors"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/net/ipv4"
)

// maxDatagram is above the size of any packet that an agent sends.
const maxDatagram = 2048

// A socket is a hub's UDP socket, which a successor may come to share.
//
// Two processes cannot both read it, as each would take packets of the other's connections. So the
// old one only writes to it from then on, and receives on a socket connected to each of its agents,
// which the kernel prefers for that agent's packets.
type socket struct {
	*net.UDPConn
	batches *ipv4.PacketConn

	ceded     atomic.Bool
	taking    sync.Mutex    // held during each read of the shared socket
	datagrams chan datagram // from the connected sockets
	closed    chan struct{}
	reading   sync.WaitGroup
	connected []*net.UDPConn
}

type datagram struct {
	data []byte
	from *net.UDPAddr
}

func newSocket(conn *net.UDPConn) *socket {
	return &socket{
		UDPConn: conn, batches: ipv4.NewPacketConn(conn),
		datagrams: make(chan datagram), closed: make(chan struct{}),
	}
}

// ReadBatch is what quic-go reads with.
func (s *socket) ReadBatch(messages []ipv4.Message, flags int) (int, error) {
	if !s.ceded.Load() {
		s.taking.Lock()
		n, err := s.batches.ReadBatch(messages, flags)
		s.taking.Unlock()
		if err == nil || !s.ceded.Load() {
			return n, err
		}
	}
	select {
	case d := <-s.datagrams:
		m := &messages[0]
		m.N, m.NN, m.Addr = copy(m.Buffers[0], d.data), 0, d.from
		return 1, nil
	case <-s.closed:
		return 0, net.ErrClosed
	}
}

// cede leaves to the successor every packet but those of links. It must not run beside Close.
func (s *socket) cede(links []*link) error {
	s.ceded.Store(true)
	if err := s.SetReadDeadline(time.Now()); err != nil {
		return err
	}
	// The deadline stops later reads, but one that has been woken still takes a packet, however late
	// it runs. Were that an agent's first to the successor, it would be answered with a retry token
	// that only this process can read. QUIC heeds one retry, so the handshake could never end.
	s.taking.Lock()
	defer s.taking.Unlock()
	for _, l := range links {
		conn, err := connectBeside(s.UDPConn, l.conn.LocalAddr(), l.conn.RemoteAddr())
		if err != nil {
			return err
		}
		s.connected = append(s.connected, conn)
		s.reading.Go(func() { s.read(conn) })
	}
	return nil
}

func (s *socket) read(conn *net.UDPConn) {
	for {
		buf := make([]byte, maxDatagram)
		n, from, err := conn.ReadFromUDP(buf)
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil {
			continue // an ICMP message, which anybody can forge
		}
		select {
		case s.datagrams <- datagram{buf[:n], from}:
		case <-s.closed:
			return
		}
	}
}

// Close may be called once.
func (s *socket) Close() error {
	close(s.closed)
	for _, conn := range s.connected {
		_ = conn.Close()
	}
	s.reading.Wait()
	return s.UDPConn.Close()
}
