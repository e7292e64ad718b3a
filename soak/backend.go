package main

import (
	"crypto/tls"
	"log/slog"
	"net"
	"net/http"
	"net/http/fcgi"
	"sync"
	"testing"
)

// A backend is one server of a pool, which can die and return at the same address.
type backend struct {
	tb      testing.TB
	pool    string
	addr    string
	handler http.Handler
	tls     *tls.Config
	life    *mortalListener
}

func newBackend(tb testing.TB, pool string, handler http.Handler, config *tls.Config) *backend {
	b := &backend{tb: tb, pool: pool, addr: quietLoopback() + ":0", handler: handler, tls: config}
	b.start()
	tb.Cleanup(b.kill)
	return b
}

// quietLoopback returns, where the system has one, a loopback address that other programs do not
// use, so that none of them is given a dead backend's port.
func quietLoopback() string {
	const quiet = "127.0.83.1"
	ln, err := net.Listen("tcp", quiet+":0")
	if err != nil {
		return "127.0.0.1"
	}
	_ = ln.Close()
	return quiet
}

func (b *backend) url() string { return b.pool + "://" + b.addr }

func (b *backend) start() {
	ln, err := net.Listen("tcp", b.addr)
	if err != nil {
		b.tb.Fatal(err)
	}
	life := &mortalListener{Listener: ln, conns: map[*net.TCPConn]bool{}}
	b.addr, b.life = ln.Addr().String(), life
	server := &http.Server{
		Handler: b.handler, TLSConfig: b.tls.Clone(), Protocols: new(http.Protocols),
		ErrorLog: slog.NewLogLogger(slog.DiscardHandler, slog.LevelError),
	}
	server.Protocols.SetHTTP1(b.pool == poolHTTP1)
	server.Protocols.SetUnencryptedHTTP2(b.pool == poolH2C)
	server.Protocols.SetHTTP2(b.pool == poolTLS)
	go func() { // until the listener closes
		switch b.pool {
		case poolFastCGI:
			_ = fcgi.Serve(life, b.handler)
		case poolTLS:
			_ = server.ServeTLS(life, "", "")
		default:
			_ = server.Serve(life)
		}
	}()
}

func (b *backend) kill() { b.life.kill() }

// A mortalListener can end all its connections as a crash would.
type mortalListener struct {
	net.Listener

	mu    sync.Mutex
	conns map[*net.TCPConn]bool // nil once dead
}

func (l *mortalListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	tcp := conn.(*net.TCPConn)
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.conns == nil {
		reset(tcp)
		return nil, net.ErrClosed
	}
	l.conns[tcp] = true
	return mortalConn{tcp, l}, nil
}

// kill resets about half of the connections and closes the rest, as the kernel does one or the
// other for a dead process. A plain close is the one that could pass for the end of a body.
func (l *mortalListener) kill() {
	_ = l.Close()
	l.mu.Lock()
	defer l.mu.Unlock()
	hard := false
	for conn := range l.conns {
		if hard = !hard; hard {
			reset(conn)
		} else {
			_ = conn.Close()
		}
	}
	l.conns = nil
}

func reset(conn *net.TCPConn) {
	_ = conn.SetLinger(0)
	_ = conn.Close()
}

type mortalConn struct {
	*net.TCPConn
	owner *mortalListener
}

func (c mortalConn) Close() error {
	c.owner.mu.Lock()
	defer c.owner.mu.Unlock()
	delete(c.owner.conns, c.TCPConn)
	return c.TCPConn.Close()
}
