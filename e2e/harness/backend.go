package harness

import (
	"context"
	"io"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// CheckAgent is the User-Agent of a pool's health checks.
const CheckAgent = "cwproxy-health-check"

// A Backend is a raw TCP server whose every byte a test decides. It answers GET /health and health
// checks by itself, so that they never disturb a test, and fails the test on a malformed request.
type Backend struct {
	// Addr is its host and port.
	Addr string

	tb       testing.TB
	script   func(*Request)
	arrivals chan *Request
	requests atomic.Int64
}

// A Request is a request as a backend got it. Its body is still to be read.
type Request struct {
	*http.Request

	// Head is the request line and header as they were sent.
	Head string
	// Conn is the connection that it came on.
	Conn *Conn

	answered chan struct{}
}

// NewBackend starts a backend that the test plays step by step, through [Backend.Next].
func NewBackend(tb testing.TB) *Backend {
	tb.Helper()
	b := &Backend{tb: tb, arrivals: make(chan *Request)}
	b.script = b.handOver
	b.start()
	return b
}

// Script starts a backend that calls script for each request, on its connection's goroutine.
func Script(tb testing.TB, script func(*Request)) *Backend {
	tb.Helper()
	b := &Backend{tb: tb, script: script}
	b.start()
	return b
}

// Requests returns how many requests have arrived, not counting those it answers itself.
func (b *Backend) Requests() int { return int(b.requests.Load()) }

// Next waits for a request on any connection. That connection is the test's until [Request.Reply].
func (b *Backend) Next() *Request {
	b.tb.Helper()
	select {
	case r := <-b.arrivals:
		return r
	case <-time.After(Patience):
		b.tb.Fatal("no request reached the backend")
		return nil
	}
}

// Text reads the rest of the body.
func (r *Request) Text() string {
	r.Conn.tb.Helper()
	return readAll(r.Conn.tb, r.Body)
}

// Reply sends the answer, or the last of it, and lets the connection take its next request.
func (r *Request) Reply(data string) {
	r.Conn.tb.Helper()
	r.Conn.Send(data)
	close(r.answered)
}

func (b *Backend) handOver(r *Request) {
	select {
	case b.arrivals <- r:
	case <-b.tb.Context().Done():
	}
	select {
	case <-r.answered:
	case <-b.tb.Context().Done():
	}
}

func (b *Backend) start() {
	b.tb.Helper()
	ln := listen(b.tb)
	b.Addr = ln.Addr().String()
	var wg sync.WaitGroup
	wg.Go(func() {
		for {
			socket, err := ln.Accept()
			if err != nil {
				return
			}
			wg.Go(func() { b.serve(socket) })
		}
	})
	b.tb.Cleanup(func() {
		_ = ln.Close()
		wg.Wait()
	})
}

func (b *Backend) serve(socket net.Conn) {
	defer socket.Close()
	ctx := b.tb.Context() // ends before any cleanup runs, so a stopping proxy waits for nobody
	defer context.AfterFunc(ctx, func() { _ = socket.Close() })()
	c := newConn(b.tb, socket)
	for ctx.Err() == nil {
		head, err := c.peekHead()
		if err != nil {
			return
		}
		req, err := http.ReadRequest(c.reader)
		if err != nil {
			b.tb.Errorf("the backend got the malformed request %.200q: %v", head, err)
			return
		}
		if req.Method == http.MethodGet && (req.URL.Path == "/health" || req.UserAgent() == CheckAgent) {
			_, _ = io.WriteString(c, Answer(http.StatusOK, "up"))
			continue
		}
		b.requests.Add(1)
		b.script(&Request{Request: req, Head: head, Conn: c, answered: make(chan struct{})})
		if _, err := io.Copy(io.Discard, req.Body); err != nil {
			return
		}
	}
}
