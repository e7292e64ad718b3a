// Package listener accepts clients, and gives each connection to the server for its protocol.
package listener

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/http1"
	"github.com/awsutils/cwproxy/internal/telemetry/notice"
)

// Options configures a [Listener].
type Options struct {
	Service config.Service
	Handler http.Handler
	// Refuse answers a request that was too broken to reach Handler.
	Refuse func(w http.ResponseWriter, r *http.Request, err *http1.ProtocolError)
	Log    *slog.Logger
}

// A Listener serves one address.
type Listener struct {
	socket   net.Listener
	server   server
	notices  *notice.Limiter
	accepted chan struct{} // closed when the last client has been accepted
	open     atomic.Int64  // connections accepted and not yet ended
}

// server is either HTTP/1.1 engine.
type server interface {
	ServeConn(conn net.Conn)
	Shutdown(ctx context.Context) error
}

// Listen binds the service's address and starts serving it.
func Listen(ctx context.Context, opts Options) (*Listener, error) {
	socket, err := new(net.ListenConfig).Listen(ctx, "tcp", opts.Service.Listen)
	if err != nil {
		return nil, fmt.Errorf("cannot accept clients: %w", err)
	}
	l := &Listener{
		socket:   socket,
		server:   newServer(opts),
		notices:  notice.NewLimiter(opts.Log, 10*time.Second),
		accepted: make(chan struct{}),
	}
	go l.accept()
	return l, nil
}

func newServer(opts Options) server {
	s := opts.Service
	engine := http1.ServerOptions{
		Handler: opts.Handler, Refuse: opts.Refuse, Log: opts.Log,
		MaxHeaderBytes: s.MaxHeaderBytes, MaxHeaderCount: s.MaxHeaderCount,
		HeaderTimeout: s.HeaderTimeout, IdleTimeout: s.IdleTimeout,
		BodyTimeout: s.BodyTimeout, WriteTimeout: s.WriteTimeout,
	}
	if s.Engine == config.EngineStd {
		return http1.NewStdServer(engine)
	}
	return http1.NewServer(engine)
}

// Addr returns the address that was bound.
func (l *Listener) Addr() net.Addr { return l.socket.Addr() }

func (l *Listener) accept() {
	defer close(l.accepted)
	for {
		conn, err := l.socket.Accept()
		switch {
		case err == nil:
			l.open.Add(1)
			go l.serve(conn)
		case errors.Is(err, net.ErrClosed):
			return
		default: // out of file descriptors, most likely, which passes
			l.notices.Log(slog.LevelError, "accept", "cannot accept a client", slog.Any("error", err))
			time.Sleep(20 * time.Millisecond)
		}
	}
}

func (l *Listener) serve(conn net.Conn) {
	defer l.open.Add(-1)
	l.server.ServeConn(conn)
}

// Shutdown stops accepting, and waits for the exchanges under way. When ctx ends it cuts them.
func (l *Listener) Shutdown(ctx context.Context) error {
	_ = l.socket.Close()
	<-l.accepted
	for { // the server cannot wait for a client that has yet to reach it
		if err := l.server.Shutdown(ctx); err != nil || l.open.Load() == 0 {
			return err
		}
		time.Sleep(time.Millisecond)
	}
}

// A Group is the listeners of a service.
type Group = Listener
