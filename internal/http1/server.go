package http1

import (
	"context"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"
)

// ServerOptions configures a [Server] or a [StdServer]. A timeout of 0 is no limit.
type ServerOptions struct {
	Handler http.Handler
	// Refuse answers a request that cannot be served. r holds what was understood of it, and the
	// connection closes afterwards.
	Refuse func(w http.ResponseWriter, r *http.Request, err *ProtocolError)
	// HTTP2, if set, serves a clear-text connection that opens with HTTP/2's preface, until it ends.
	// The preface is still to be read from it.
	HTTP2 func(values context.Context, conn net.Conn)
	// AltSvc, if set, is the Alt-Svc of every final response, in place of the handler's.
	AltSvc string
	// Succeeded, if set, tells at shutdown whether another process has taken over.
	Succeeded *atomic.Bool
	// Log takes panics.
	Log *slog.Logger

	// MaxHeaderBytes and MaxHeaderCount bound a request's head. Both are required.
	MaxHeaderBytes int
	MaxHeaderCount int

	// HeaderTimeout bounds the arrival of a head, and a new connection's wait for its first.
	HeaderTimeout time.Duration
	// IdleTimeout bounds the wait for a further request.
	IdleTimeout time.Duration
	// BodyTimeout bounds a pause in a request's body, and WriteTimeout one in taking the response.
	BodyTimeout  time.Duration
	WriteTimeout time.Duration
}

// A Server serves HTTP/1.1 on the connections that it is given.
type Server struct {
	opts     ServerOptions
	draining atomic.Bool
	conns    connSet[*serverConn]
	date     dateCache
}

// NewServer returns a server.
func NewServer(opts ServerOptions) *Server { return &Server{opts: opts} }

// ServeConn serves conn until it ends. A TLS connection must have finished its handshake.
func (s *Server) ServeConn(conn net.Conn) { s.ServeConnWith(context.Background(), conn) }

// ServeConnWith is [Server.ServeConn], and gives each request's context the values of a context
// that cannot be canceled.
func (s *Server) ServeConnWith(values context.Context, conn net.Conn) {
	c := newServerConn(values, s, conn)
	s.conns.add(c)
	c.serve()
	s.conns.remove(c)
	if c.http2 != nil {
		s.opts.HTTP2(values, c.http2)
	}
}

// Shutdown closes idle connections and waits for the others, hijacked ones included, to finish
// their exchange. When ctx ends it cuts those that are left, and returns ctx's error.
func (s *Server) Shutdown(ctx context.Context) error {
	s.draining.Store(true)
	s.conns.each((*serverConn).closeIfIdle)
	return s.conns.wait(ctx, (*serverConn).cut)
}

// A connSet is the connections that a server is serving.
type connSet[C comparable] struct {
	mu    sync.Mutex
	conns map[C]struct{}
}

func (s *connSet[C]) add(c C) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.conns == nil {
		s.conns = map[C]struct{}{}
	}
	s.conns[c] = struct{}{}
}

func (s *connSet[C]) remove(c C) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.conns, c)
}

// each calls visit, which must not block, for each connection, and returns how many there are.
func (s *connSet[C]) each(visit func(C)) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	for c := range s.conns {
		visit(c)
	}
	return len(s.conns)
}

// wait returns when the set is empty. If ctx ends first it cuts every connection, and gives their
// handlers a moment to unwind, so that they are still logged.
func (s *connSet[C]) wait(ctx context.Context, cut func(C)) error {
	if s.awaitEmpty(ctx) {
		return nil
	}
	s.each(cut)
	unwind, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	s.awaitEmpty(unwind)
	return ctx.Err()
}

func (s *connSet[C]) awaitEmpty(ctx context.Context) bool {
	for s.each(func(C) {}) > 0 {
		select {
		case <-ctx.Done():
			return false
		case <-time.After(10 * time.Millisecond):
		}
	}
	return true
}
