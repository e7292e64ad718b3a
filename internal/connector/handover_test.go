//go:build linux

package connector

import (
	"io"
	"net"
	"strings"
	"syscall"
	"testing"
	"time"
)

// successor returns the site of a new hub on old's very socket.
func (r *rig) successor(old *Hub) *Site {
	file := must(old.socket.File())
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
