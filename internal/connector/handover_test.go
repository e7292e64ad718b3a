//go:build linux

package connector

import (
	"io"
	"net"
	"os"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/net/ipv4"
)

// successor returns the site of a new hub on old's very socket.
func (r *rig) successor(old *Hub) *Site {
	var file *os.File // not from File, which would make the socket blocking for a moment
	_ = must(old.socket.SyscallConn()).Control(func(fd uintptr) {
		file = os.NewFile(uintptr(must(syscall.Dup(int(fd)))), "socket")
	})
	defer file.Close()
	return r.nodeOn(must(net.FilePacketConn(file)).(*net.UDPConn), (*Hub).ExpectAgents)
}

func (r *rig) expectDial(site *Site) {
	r.Helper()
	ln := must(net.Listen("tcp", "127.0.0.1:0"))
	defer ln.Close()
	conn, err := site.Dial(r.Context(), "tcp", ln.Addr().String())
	if err != nil {
		r.Fatal(err)
	}
	conn.Close()
}

func TestBothProcessesReachTheSiteDuringAHandOver(t *testing.T) {
	r := newRig(t)
	near, far, _ := r.pipe()
	old := near.link.site
	next := r.successor(old.hub)
	go old.hub.HandOver()
	r.expectDial(next)
	r.expectDial(old)

	answer := strings.Repeat("answer", 200_000)
	go func() {
		io.WriteString(far, answer)
		far.Close()
	}()
	if got, err := io.ReadAll(near); err != nil || string(got) != answer {
		t.Errorf("read %d bytes of %d, %v", len(got), len(answer), err)
	}
	old.hub.Close()
	r.expectDial(next)

	last := r.successor(next.hub)
	next.hub.HandOver()
	next.hub.Close()
	r.expectDial(last)
	if n := len(last.attached()); n != 1 {
		t.Errorf("the agent is attached %d times", n)
	}
}

func TestCedingOutlastsAReadThatRunsLate(t *testing.T) {
	s := newSocket(must(net.ListenPacket("udp", "127.0.0.1:0")).(*net.UDPConn))
	defer s.Close()
	stalled, resume := make(chan struct{}), make(chan struct{})
	go func() {
		_ = must(s.SyscallConn()).Read(func(uintptr) bool { // no deadline ends the wait for this
			close(stalled)
			<-resume
			return true
		})
	}()
	<-stalled
	go func() { _, _ = s.ReadBatch([]ipv4.Message{{Buffers: [][]byte{make([]byte, maxDatagram)}}}, 0) }()
	for ; s.taking.TryLock(); runtime.Gosched() {
		s.taking.Unlock()
	}

	ceded := make(chan error, 1)
	go func() { ceded <- s.cede(nil) }()
	time.Sleep(50 * time.Millisecond)
	early := len(ceded) > 0
	close(resume)
	if err := <-ceded; early || err != nil {
		t.Errorf("ceded while a read could still take the successor's packets: %t, %v", early, err)
	}
}

func TestAnAgentThatCannotAttachTwiceIsSentOn(t *testing.T) {
	r := newRig(t)
	old, addr := r.node("127.0.0.1:0")
	a := r.agent()
	at := must(a.attach("", addr))
	at.succeeded.Store(true)
	a.running.Go(func() { a.keep(at) })
	old.hub.HandOver()
	select {
	case <-at.conn.Context().Done():
	case <-time.After(idleTimeout / 2):
		t.Error("the agent was not told")
	}
	r.node(addr) // the address is free
}

func TestNobodyElseCanBindACededAddress(t *testing.T) {
	r := newRig(t)
	near, _, _ := r.pipe()
	hub := near.link.site.hub
	must(hub.cede())
	reusing := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) error { return reuseAddress(raw, 1) }}
	if socket, err := reusing.ListenPacket(t.Context(), "udp", near.LocalAddr().String()); err == nil {
		socket.Close()
		t.Error("it was bound")
	}
}
