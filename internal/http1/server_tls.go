package http1

import (
	"net"
	"os"
)

// UnderTLS is [Accelerate] for a connection that a [Server] will be given inside TLS. It lets the
// server wait without a buffer, and send and wait in one step, as it does in clear text. The gain
// shows in the "tls" scenario of bench/.
func UnderTLS(conn net.Conn) net.Conn {
	conn = Accelerate(conn)
	if s, ok := conn.(*socket); ok {
		return &recordConn{Conn: s, socket: s}
	}
	return conn
}

// A recordConn carries TLS records. Between exchanges, when nobody else uses the connection, the
// server takes its waiting and sending out of crypto/tls's hands.
type recordConn struct {
	net.Conn
	socket *socket

	ahead   []byte // a borrowed buffer that TLS has yet to read, or nil
	taken   int    // of ahead
	emptied bool   // the last read took all that had arrived
	dry     bool   // Read reports a timeout, which TLS survives, rather than wait
	held    []byte // if not nil, Write gathers records here
}

func (c *recordConn) NetConn() net.Conn { return c.Conn }

func (c *recordConn) Read(p []byte) (int, error) {
	if c.ahead != nil {
		n := copy(p, c.ahead[c.taken:])
		if c.taken += n; c.taken == len(c.ahead) {
			returnBuffer(c.ahead)
			c.ahead, c.taken = nil, 0
		}
		return n, nil
	}
	if c.dry {
		return 0, os.ErrDeadlineExceeded
	}
	n, err := c.socket.Read(p)
	c.emptied = n < len(p)
	return n, err
}

func (c *recordConn) Write(p []byte) (int, error) {
	if c.held == nil {
		return c.socket.Write(p)
	}
	c.held = append(c.held, p...)
	return len(p), nil
}

func (c *recordConn) await() (err error) {
	c.ahead, err = c.socket.read(nil)
	c.emptied = len(c.ahead) < bufferSize
	return err
}

// flushAndWaitTLS is [serverConn.flushAndWait] over a [recordConn], with no input buffered.
func (c *serverConn) flushAndWaitTLS() bool {
	records := c.records
	if err := c.fillFromRecords(); !isTimeout(err) { // a pipelined request, or the end
		return c.out.flush() == nil && err == nil
	}
	if c.pace.brisk() && records.emptied && c.out.buf != nil {
		c.promptTLS()
	}
	if c.out.flush() != nil {
		return false
	}
	if records.ahead == nil {
		if c.in.await(records.await) != nil {
			return false
		}
		c.pace.note(now()-c.answered <= patience)
	} else {
		c.pace.note(true)
	}
	err := c.fillFromRecords()
	return err == nil || isTimeout(err) && c.in.fill() == nil
}

// fillFromRecords fills the empty input from the records that have been received already. If none
// is whole, it reports a timeout.
func (c *serverConn) fillFromRecords() (err error) {
	c.records.dry = true
	c.in.buf, err = c.in.receiveOnce(nil)
	c.records.dry = false
	return err
}

// promptTLS is [wire.prompt] for the records that the buffered output turns into.
func (c *serverConn) promptTLS() {
	records := c.records
	records.held = borrowBuffer()
	_ = c.out.flush() // the error sticks
	held := records.held
	records.held = nil

	c.in.deadline.extendFrom(c.answered, patience)
	sent, got, timedOut := records.socket.prompt(held)
	if len(got) > 0 {
		records.ahead, records.emptied = got, len(got) < bufferSize
	}
	if sent < len(held) {
		_, c.out.err = records.socket.Write(held[sent:])
		returnBuffer(held)
	}
	if timedOut {
		_, overlooked := records.socket.inspect()
		c.pace.lost(overlooked)
	}
}
