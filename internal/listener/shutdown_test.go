package listener

import (
	"context"
	"log/slog"
	"net"
	"sync/atomic"
	"testing"
	"time"
)

// A lateServer has not yet taken note of its connection when it is shut down.
type lateServer struct {
	reached chan struct{}
	served  atomic.Bool
}

func (s *lateServer) ServeConnWith(_ context.Context, conn net.Conn) {
	defer conn.Close()
	close(s.reached)
	time.Sleep(50 * time.Millisecond)
	s.served.Store(true)
}

func (*lateServer) Shutdown(context.Context) error { return nil }

func TestShutdownWaitsForAClientJustAccepted(t *testing.T) {
	socket, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	late := &lateServer{reached: make(chan struct{})}
	g := &Group{opts: Options{Log: slog.New(slog.DiscardHandler)}}
	l := &listener{
		group: g, socket: socket, http1: late, http2: newHTTP2Server(&g.opts, ""),
		accepted: make(chan struct{}),
	}
	l.room = newRoom(l.group)
	go l.accept()
	conn, err := net.Dial("tcp", socket.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	<-late.reached
	if err := l.shutdown(t.Context()); err != nil || !late.served.Load() {
		t.Errorf("Shutdown returned %v; served: %v", err, late.served.Load())
	}
}
