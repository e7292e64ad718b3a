package transport

import (
	"bytes"
	"crypto/tls"
	"errors"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/awsutils/cwproxy/internal/http1"
)

// A guardedConn settles two races in net/http's transport. Surplus bytes after one response could
// be taken for the next, if the connection is reused before its reader has seen them. And an early
// answer, such as 413, could lose to the failed write that follows it.
type guardedConn struct {
	net.Conn
	closed  chan struct{}
	uncount func()      // takes it off the number that are open
	retired atomic.Bool // it is to carry no further request

	mu       sync.Mutex
	changed  sync.Cond
	reading  bool // the transport has no bytes left, and is waiting for more
	unasked  bool // a request has the connection, but has not been written yet
	isClosed bool
	use      *connUse
}

// A connUse is what one request needs of its connection beyond what net/http offers.
type connUse struct {
	// strip is the scheme that net/http puts before a literal target that begins with two slashes.
	strip string

	mu       sync.Mutex
	received []byte // the start of the response, for the spelling of its names
	finished bool
}

func (u *connUse) record(p []byte) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if !u.finished && len(u.received) < 64<<10 {
		u.received = append(u.received, p...)
	}
}

func (u *connUse) finish() (received []byte) {
	u.mu.Lock()
	defer u.mu.Unlock()
	received, u.received, u.finished = u.received, nil, true
	return received
}

var errSurplus = errors.New("the backend sent bytes that nobody asked for")

func newGuardedConn(conn net.Conn, open *atomic.Int64) *guardedConn {
	c := &guardedConn{Conn: conn, closed: make(chan struct{})}
	open.Add(1)
	c.uncount = sync.OnceFunc(func() { open.Add(-1) })
	c.changed.L = &c.mu
	return c
}

// claim waits until the transport has either used up its input, or found a surplus and closed. It
// reports whether the connection is fit for a request, and closes it if not.
func (c *guardedConn) claim(use *connUse) bool {
	c.mu.Lock()
	for !c.reading && !c.isClosed {
		c.changed.Wait()
	}
	_, secured := c.Conn.(*tls.Conn)
	ticketsDue := secured && c.use == nil // they follow the handshake unasked
	c.unasked, c.use = true, use
	closed := c.isClosed
	c.mu.Unlock()
	if closed || c.retired.Load() || lost(c.Conn) || !ticketsDue && http1.Unsolicited(c.Conn) {
		_ = c.Close()
		return false
	}
	return true
}

func (c *guardedConn) Read(p []byte) (int, error) {
	c.mu.Lock()
	c.reading = true
	c.changed.Broadcast()
	c.mu.Unlock()

	n, err := c.Conn.Read(p)

	c.mu.Lock()
	defer c.mu.Unlock()
	c.reading = false
	if n > 0 && (c.unasked || c.use == nil) {
		return 0, errSurplus
	}
	if n > 0 {
		c.use.record(p[:n])
	}
	return n, err
}

func (c *guardedConn) Write(p []byte) (int, error) {
	c.mu.Lock()
	first, use := c.unasked, c.use
	c.unasked = false
	c.mu.Unlock()

	sent := p
	if first && use.strip != "" {
		sent = bytes.Replace(p, []byte(" "+use.strip), []byte(" "), 1)
	}
	n, err := c.Conn.Write(sent)
	if n > 0 {
		n += len(p) - len(sent)
	}
	if err != nil && !first {
		select { // the transport closes the connection once it has read what there is
		case <-c.closed:
		case <-time.After(5 * time.Second):
		}
	}
	return n, err
}

func (c *guardedConn) CloseWrite() error { return http1.CloseWrite(c.Conn) }

func (c *guardedConn) Close() error {
	c.uncount()
	c.mu.Lock()
	if !c.isClosed {
		c.isClosed = true
		close(c.closed)
		c.changed.Broadcast()
	}
	c.mu.Unlock()
	return c.Conn.Close()
}
