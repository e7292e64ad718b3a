//go:build amd64 || arm64

package http1

import (
	"io"
	"net"
	"os"
	"sync"
	"syscall"
	"unsafe"
)

// A socket is a connection that makes its own system calls. They never block, so they can skip the
// scheduler's bookkeeping, and recvfrom and sendto skip the kernel's file layer. The runtime's
// poller still does the waiting. The gain shows in the "plain" scenario of bench/.
type socket struct {
	net.Conn
	raw syscall.RawConn

	in, out, peeked transfer
	waited          bool
	flags           uintptr // for sending

	// The callbacks are bound once, since binding a method allocates, and the rarer ones when needed.
	onReadable, onWritable, onPrompt func(fd uintptr) bool
	onPeek                           func(fd uintptr)
}

// A transfer is the argument and the result of a callback.
type transfer struct {
	sync.Mutex
	buf   []byte
	n     int
	errno syscall.Errno

	owner waiter // nil if there is none
}

// done reports whether the transfer is done, rather than about to wait.
func (t *transfer) done() bool {
	if t.errno == syscall.EAGAIN && t.owner != nil {
		t.owner.willWait()
	}
	return t.errno != syscall.EAGAIN
}

// belongTo has a reader and a writer, or nobody, told before each of their waits.
func (s *socket) belongTo(in, out waiter) { s.in.owner, s.out.owner = in, out }

func (t *transfer) begin(buf []byte) *transfer {
	t.Lock()
	t.buf, t.n, t.errno = buf, 0, 0
	return t
}

func (t *transfer) end() {
	t.buf = nil
	t.Unlock()
}

// Accelerate returns conn with cheaper reads and writes, where the platform allows. [Server] and
// [Client] apply it themselves; call it on a connection that is about to be wrapped in TLS.
func Accelerate(conn net.Conn) net.Conn {
	var raw syscall.RawConn
	var err error
	switch c := conn.(type) {
	case *net.TCPConn:
		raw, err = c.SyscallConn()
	case *net.UnixConn:
		raw, err = c.SyscallConn()
	}
	if raw == nil || err != nil {
		return conn
	}
	s := &socket{Conn: conn, raw: raw, flags: syscall.MSG_NOSIGNAL}
	s.onReadable, s.onWritable = s.receive, s.send
	return s
}

// NetConn returns the connection underneath, as [tls.Conn] does.
func (s *socket) NetConn() net.Conn { return s.Conn }

func (s *socket) Read(p []byte) (int, error) {
	if len(p) == 0 {
		return 0, nil
	}
	got, err := s.read(p)
	return len(got), err
}

// read returns the part of p that it filled. If p is nil it borrows a buffer, but only once there
// is something to put in it.
func (s *socket) read(p []byte) ([]byte, error) {
	in := s.in.begin(p)
	defer in.end()
	err := s.raw.Read(s.onReadable)
	switch {
	case err != nil:
		return nil, err
	case in.errno != 0:
		return nil, s.opError("read", in.errno)
	case in.n == 0:
		return nil, io.EOF
	}
	return in.buf[:in.n], nil
}

func (s *socket) receive(fd uintptr) (done bool) {
	buf := s.in.buf
	if buf == nil {
		buf = borrowBuffer()[:bufferSize]
	}
	s.in.n, s.in.errno = transmit(syscall.SYS_RECVFROM, fd, buf, 0)
	if s.in.n > 0 {
		s.in.buf = buf
	} else if s.in.buf == nil {
		returnBuffer(buf)
	}
	return s.in.done()
}

func (s *socket) Write(p []byte) (int, error) {
	defer s.out.begin(p).end()
	err := s.raw.Write(s.onWritable)
	if err == nil && s.out.errno != 0 {
		err = s.opError("write", s.out.errno)
	}
	return s.out.n, err
}

func (s *socket) send(fd uintptr) (done bool) {
	for out := &s.out; out.n < len(out.buf); {
		var n int
		n, out.errno = transmit(syscall.SYS_SENDTO, fd, out.buf[out.n:], s.flags)
		if out.errno != 0 {
			return out.done()
		}
		out.n += n
	}
	return true
}

// writeLast writes p and ends the output. The end then travels in the same packet as the data.
func (s *socket) writeLast(p []byte) error {
	s.flags |= syscall.MSG_MORE
	if _, err := s.Write(p); err != nil {
		return err
	}
	return s.raw.Control(func(fd uintptr) { // a peer that has all and is gone already is no fault
		_, _, _ = syscall.RawSyscall(syscall.SYS_SHUTDOWN, fd, syscall.SHUT_WR, 0)
	})
}

// prompt writes p, waits, and reads the answer. It saves the read that would follow a plain write
// only to find nothing there yet. Both buffers are borrowed ones: p is returned once it is all sent.
// The caller must have the socket to itself.
//
// The poller forgets what arrived before the call, so the read deadline must be short. Errors are
// left for a plain write of the rest of p, or a plain read, to meet again.
func (s *socket) prompt(p []byte) (sent int, got []byte, timedOut bool) {
	if s.onPrompt == nil {
		s.onPrompt = s.sendPrompt
	}
	s.out.buf, s.out.n, s.in.n, s.waited = p, 0, 0, false
	err := s.raw.Read(s.onPrompt)
	got, s.in.buf, s.out.buf = s.in.buf[:s.in.n], nil, nil
	return s.out.n, got, err != nil
}

func (s *socket) sendPrompt(fd uintptr) (done bool) {
	if s.waited {
		return s.receive(fd)
	}
	s.waited = true
	s.send(fd)
	if s.out.n < len(s.out.buf) {
		return true
	}
	returnBuffer(s.out.buf) // before the wait, so that one warm buffer serves every connection
	return false
}

// inspect reports whether the socket is open with nothing to read, and whether it has bytes to read.
func (s *socket) inspect() (quiet, unread bool) {
	defer s.peeked.begin(nil).end()
	if s.onPeek == nil {
		s.onPeek = s.peek
	}
	if s.raw.Control(s.onPeek) != nil {
		return false, false
	}
	return s.peeked.errno == syscall.EAGAIN, s.peeked.n > 0
}

func (s *socket) peek(fd uintptr) {
	var b [1]byte
	s.peeked.n, s.peeked.errno = transmit(syscall.SYS_RECVFROM, fd, b[:], syscall.MSG_PEEK)
}

func (s *socket) opError(op string, errno syscall.Errno) error {
	local := s.LocalAddr()
	return &net.OpError{
		Op: op, Net: local.Network(), Source: local, Addr: s.RemoteAddr(),
		Err: os.NewSyscallError(op, errno),
	}
}

// transmit makes one recvfrom or sendto call on a non-blocking socket. p must not be empty.
func transmit(trap, fd uintptr, p []byte, flags uintptr) (int, syscall.Errno) {
	for {
		n, _, errno := syscall.RawSyscall6(trap, fd,
			uintptr(unsafe.Pointer(&p[0])), uintptr(len(p)), flags, 0, 0)
		if errno == 0 {
			return int(n), 0
		}
		if errno != syscall.EINTR {
			return 0, errno
		}
	}
}
