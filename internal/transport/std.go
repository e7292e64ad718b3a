package transport

import (
	"context"
	"errors"
	"net"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"strings"
	"sync"
	"time"

	"github.com/awsutils/cwproxy/internal/http1"
)

// std speaks HTTP/1.1 through net/http.
type std struct {
	backend   *url.URL
	transport *http.Transport
}

func newStd(backend *url.URL, d *dialer) *std {
	return &std{backend: backend, transport: &http.Transport{
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			conn, err := d.dial(ctx)
			if err != nil {
				return nil, err
			}
			return newGuardedConn(conn), nil
		},
		DisableCompression:     true,
		MaxIdleConnsPerHost:    maxIdleConns,
		IdleConnTimeout:        idleConnTimeout,
		ExpectContinueTimeout:  time.Second,
		MaxResponseHeaderBytes: 256 << 10,
	}}
}

func (t *std) RoundTrip(req *http.Request) (*http.Response, error) {
	out, watch := adapt(req, t.backend)
	httptrace.ContextClientTrace(out.Context()).GotConn = func(got httptrace.GotConnInfo) {
		got.Conn.(*guardedConn).claim()
	}
	// net/http takes these as leave to send a POST again that may have been acted on.
	for _, name := range []string{"Idempotency-Key", "X-Idempotency-Key"} {
		rename(out.Header, name, strings.ToLower(name))
	}
	http1.Respell(req.Context(), out.Header)
	withoutUserAgent(out.Header)
	if out.ContentLength < 0 {
		out.TransferEncoding = []string{"chunked"}
	}
	res, err := watch.finish(t.transport.RoundTrip(out))
	if err == nil && res.StatusCode == http.StatusSwitchingProtocols {
		for _, part := range []string{"Accept", "Protocol", "Extensions"} {
			rename(res.Header, "Sec-Websocket-"+part, "Sec-WebSocket-"+part)
		}
	}
	return res, err
}

func (t *std) Close() { t.transport.CloseIdleConnections() }

func rename(h http.Header, from, to string) {
	if values, ok := h[from]; ok {
		delete(h, from)
		h[to] = values
	}
}

// A guardedConn settles two races in net/http's transport. Surplus bytes after one response could
// be taken for the next, if the connection is reused before its reader has seen them. And an early
// answer, such as 413, could lose to the failed write that follows it.
type guardedConn struct {
	net.Conn
	closed chan struct{}

	mu       sync.Mutex
	changed  sync.Cond
	reading  bool // the transport has no bytes left, and is waiting for more
	unasked  bool // a request has the connection, but has not been written yet
	isClosed bool
}

var errSurplus = errors.New("the backend sent bytes that nobody asked for")

func newGuardedConn(conn net.Conn) *guardedConn {
	c := &guardedConn{Conn: http1.Accelerate(conn), closed: make(chan struct{})}
	c.changed.L = &c.mu
	return c
}

// claim waits until the transport has either used up its input, or found a surplus and closed.
func (c *guardedConn) claim() {
	c.mu.Lock()
	for !c.reading && !c.isClosed {
		c.changed.Wait()
	}
	c.unasked = true
	c.mu.Unlock()
	if http1.Unsolicited(c.Conn) {
		_ = c.Close() // nothing was written, so the transport takes another
	}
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
	if n > 0 && c.unasked {
		return 0, errSurplus
	}
	return n, err
}

func (c *guardedConn) Write(p []byte) (int, error) {
	c.mu.Lock()
	first := c.unasked
	c.unasked = false
	c.mu.Unlock()

	n, err := c.Conn.Write(p)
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
	c.mu.Lock()
	if !c.isClosed {
		c.isClosed = true
		close(c.closed)
		c.changed.Broadcast()
	}
	c.mu.Unlock()
	return c.Conn.Close()
}
