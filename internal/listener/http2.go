package listener

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/awsutils/cwproxy/internal/http1"
)

// An http2Server is net/http's, given connections one by one. It takes them all for clear text:
// TLS has been dealt with, and only then does the header timeout cover the preface.
type http2Server struct {
	server *http.Server
	// late takes the connections that come after the shutdown has begun. It sends GOAWAY after the
	// first exchange, or after a short wait for one.
	late    *http.Server
	streams *streams
}

// An http2Conn tells when net/http is done with it.
type http2Conn struct {
	net.Conn
	values context.Context
	tls    *tls.ConnectionState
	heads  headWatch
	close  sync.Once
	closed chan struct{}
}

type http2ConnKey struct{}

func newHTTP2Server(opts *Options, altSvc string) *http2Server {
	s := &http2Server{streams: newStreams(opts, altSvc)}
	s.server, s.late = s.newServer(opts), s.newServer(opts)
	s.late.ReadHeaderTimeout, s.late.IdleTimeout = greetingGrace, greetingGrace
	s.late.SetKeepAlivesEnabled(false)
	return s
}

func (s *http2Server) newServer(opts *Options) *http.Server {
	service := &opts.Service
	server := &http.Server{
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			r.TLS = r.Context().Value(http2ConnKey{}).(*http2Conn).tls // whatever :scheme claims
			s.streams.ServeHTTP(w, r)
		}),
		ConnContext: func(_ context.Context, c net.Conn) context.Context {
			return context.WithValue(c.(*http2Conn).values, http2ConnKey{}, c)
		},
		Protocols: new(http.Protocols),
		HTTP2: &http.HTTP2Config{
			MaxConcurrentStreams:          service.HTTP2.MaxStreams,
			MaxReadFrameSize:              service.HTTP2.MaxFrameSize,
			MaxReceiveBufferPerStream:     service.HTTP2.InitialWindowSize,
			MaxReceiveBufferPerConnection: max(service.HTTP2.InitialWindowSize, 1<<20),
			WriteByteTimeout:              service.WriteTimeout,
		},
		MaxHeaderBytes:    cmp.Or(service.HTTP2.MaxHeaderListSize, service.MaxHeaderBytes),
		ReadHeaderTimeout: service.HeaderTimeout,
		IdleTimeout:       service.IdleTimeout,
		ErrorLog:          slog.NewLogLogger(opts.Log.Handler(), slog.LevelDebug), // clients' mistakes

		DisableGeneralOptionsHandler: true,
	}
	server.Protocols.SetUnencryptedHTTP2(true)
	return server
}

// serve serves conn, from its preface until it ends.
func (s *http2Server) serve(values context.Context, conn net.Conn) {
	c := &http2Conn{Conn: conn, values: values, closed: make(chan struct{})}
	c.heads = headWatch{
		limit: s.server.ReadHeaderTimeout, skip: prefaceSize, expire: func() { _ = c.Close() },
	}
	if secure, ok := conn.(*tls.Conn); ok {
		c.tls = new(secure.ConnectionState())
	}
	once := &http1.OneConnListener{Conn: c}
	if errors.Is(s.server.Serve(once), http.ErrServerClosed) {
		_ = s.late.Serve(once) // which does nothing if the connection was taken in time
	}
	if _, err := once.Accept(); err == nil { // the shutdown is over
		_ = c.Close()
	}
	<-c.closed
}

func (c *http2Conn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	if c.heads.see(p[:n]); err != nil {
		c.heads.stop()
	}
	return n, err
}

func (c *http2Conn) Close() error {
	defer c.close.Do(func() { close(c.closed) })
	return c.Conn.Close()
}

// shutdown sends GOAWAY, and waits for the exchanges under way. When ctx ends it cuts them.
func (s *http2Server) shutdown(ctx context.Context) error {
	for ctx.Err() == nil {
		// Each call sends GOAWAY anew, and so reaches a connection that the last was too early for.
		round, cancel := context.WithTimeout(ctx, 250*time.Millisecond)
		err := s.server.Shutdown(round)
		cancel()
		if err == nil && s.streams.awaitNone(ctx, 0) {
			return nil
		}
	}
	busy := s.streams.active.Load() > 0
	_, _ = s.server.Close(), s.late.Close()
	s.streams.unwind()
	if busy {
		return ctx.Err()
	}
	return nil
}
