package listener

import (
	"context"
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

func (s *lateServer) ServeConn(conn net.Conn) {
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
	l := &Listener{socket: socket, server: late, accepted: make(chan struct{})}
	go l.accept()
	conn, err := net.Dial("tcp", l.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	<-late.reached
	if err := l.Shutdown(t.Context()); err != nil || !late.served.Load() {
		t.Errorf("Shutdown returned %v; served: %v", err, late.served.Load())
	}
}
