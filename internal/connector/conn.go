package connector

import (
	"errors"
	"io"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/quic-go/quic-go"
)

// A conn is a stream that behaves as the TCP connection at its far end does.
type conn struct {
	stream  *quic.Stream
	link    *link
	closed  atomic.Bool
	writing sync.Mutex // a stream must not be ended during a write
}

func (c *conn) Read(p []byte) (int, error) {
	n, err := c.stream.Read(p)
	return n, c.explain("read", err)
}

func (c *conn) Write(p []byte) (int, error) {
	c.writing.Lock()
	defer c.writing.Unlock()
	n, err := c.stream.Write(p)
	return n, c.explain("write", err)
}

// explain gives an error the form that a socket's has. Only a deadline is a timeout: QUIC's own
// mean that the connection is gone.
func (c *conn) explain(op string, err error) error {
	switch {
	case err == nil || err == io.EOF:
		return err
	case c.closed.Load():
		err = net.ErrClosed
	case errors.Is(err, os.ErrDeadlineExceeded):
		err = os.ErrDeadlineExceeded
	default:
		err = errors.New("connection reset: " + err.Error())
	}
	return &net.OpError{Op: op, Net: "site " + c.link.site.name, Addr: c.RemoteAddr(), Err: err}
}

func (c *conn) CloseWrite() error {
	c.writing.Lock()
	defer c.writing.Unlock()
	return c.explain("close", c.stream.Close())
}

// Close delivers what has been written. If that interrupts a write, the backend gets a reset.
func (c *conn) Close() error {
	if c.closed.Swap(true) {
		return nil
	}
	c.link.open.Add(-1)
	c.stream.CancelRead(abortCode)
	if !c.writing.TryLock() {
		c.stream.CancelWrite(abortCode)
		return nil
	}
	defer c.writing.Unlock()
	_ = c.stream.Close() // fails only if the agent has ended the stream already
	return nil
}

// Lost reports whether the connection's agent is gone, even if no read has found that out yet.
func (c *conn) Lost() bool { return c.link.conn.Context().Err() != nil }

func (c *conn) LocalAddr() net.Addr                { return c.link.conn.LocalAddr() }
func (c *conn) RemoteAddr() net.Addr               { return c.link.conn.RemoteAddr() }
func (c *conn) SetDeadline(t time.Time) error      { return c.stream.SetDeadline(t) }
func (c *conn) SetReadDeadline(t time.Time) error  { return c.stream.SetReadDeadline(t) }
func (c *conn) SetWriteDeadline(t time.Time) error { return c.stream.SetWriteDeadline(t) }
