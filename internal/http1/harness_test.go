package http1

import (
	"bufio"
	"context"
	"crypto/sha256"
	"crypto/tls"
	"io"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/http"
	"net/http/httptest"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/awsutils/cwproxy/internal/leaktest"
)

func TestMain(m *testing.M) { leaktest.Main(m) }

// forever is how long a test waits for what must happen.
const forever = 20 * time.Second

// A network makes loopback connections: plain ones, or TLS over [Accelerate].
type network struct {
	*testing.T
	server, client *tls.Config // nil if plain
}

func onBothNetworks(t *testing.T, test func(t network)) {
	t.Parallel()
	donor := httptest.NewTLSServer(nil) // for its certificate
	donor.Close()
	client := donor.Client().Transport.(*http.Transport).TLSClientConfig.Clone()
	client.ServerName = "127.0.0.1"
	t.Run("plain", func(t *testing.T) { test(network{T: t}) })
	t.Run("tls", func(t *testing.T) { test(network{t, donor.TLS, client}) })
}

func (t network) must(err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// listen runs serve for each connection, and returns the address.
func (t network) listen(serve func(net.Conn)) string {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	t.must(err)
	t.Cleanup(func() { l.Close() })
	go func() {
		for conn, err := l.Accept(); err == nil; conn, err = l.Accept() {
			go func() {
				if t.server == nil {
					serve(conn)
				} else if secure := tls.Server(Accelerate(conn), t.server); secure.Handshake() == nil {
					serve(secure)
				}
			}()
		}
	}()
	return l.Addr().String()
}

func (t network) dial(addr string) (net.Conn, error) {
	conn, err := net.Dial("tcp", addr)
	if err != nil || t.client == nil {
		return conn, err
	}
	secure := tls.Client(Accelerate(conn), t.client)
	return secure, secure.Handshake()
}

func (t network) serve(h http.HandlerFunc, changes ...func(*ServerOptions)) (*Server, string) {
	opts := ServerOptions{
		Handler: h, Log: slog.New(slog.DiscardHandler), MaxHeaderBytes: 4096, MaxHeaderCount: 20,
		Refuse: func(w http.ResponseWriter, _ *http.Request, err *ProtocolError) {
			w.WriteHeader(err.Status)
		},
	}
	for _, change := range changes {
		change(&opts)
	}
	s := NewServer(opts)
	return s, t.listen(s.ServeConn)
}

// pool returns a client of addr, and the count of its connections.
func (t network) pool(addr string) (*Client, *atomic.Int32) {
	dials := new(atomic.Int32)
	c := NewClient(ClientOptions{
		MaxIdle: 8, IdleTimeout: time.Minute,
		Dial: func(context.Context) (net.Conn, error) {
			dials.Add(1)
			return t.dial(addr)
		},
	})
	t.Cleanup(c.Close)
	return c, dials
}

// A peer is either end of a connection, driven by hand.
type peer struct {
	net.Conn
	in *bufio.Reader
}

func newPeer(conn net.Conn) peer {
	conn.SetDeadline(time.Now().Add(forever))
	return peer{conn, bufio.NewReader(conn)}
}

func (p peer) say(text string) { io.WriteString(p, text) }

// hear reads a request's head, and reports whether there was one.
func (p peer) hear() bool {
	_, err := http.ReadRequest(p.in)
	return err == nil
}

func (t network) connect(addr string) peer {
	conn, err := t.dial(addr)
	t.must(err)
	t.Cleanup(func() { sever(conn) })
	return newPeer(conn)
}

// script runs a server that is driven by hand.
func (t network) script(serve func(peer)) string {
	return t.listen(func(conn net.Conn) {
		defer conn.Close()
		serve(newPeer(conn))
	})
}

func (t network) expect(p peer, status int, body string) *http.Response {
	t.Helper()
	res, err := http.ReadResponse(p.in, nil)
	t.must(err)
	got, err := io.ReadAll(res.Body)
	if err != nil || res.StatusCode != status || string(got) != body {
		t.Fatalf("got %d %q, %v; want %d %q", res.StatusCode, got, err, status, body)
	}
	return res
}

func (t network) expectEnd(p peer) {
	t.Helper()
	if rest, err := io.ReadAll(p.in); len(rest) > 0 || isTimeout(err) {
		t.Fatalf("got %q, %v; want the connection to end", rest, err)
	}
}

func await[T any](t network, c <-chan T) (value T) {
	t.Helper()
	select {
	case value = <-c:
	case <-time.After(forever):
		t.Fatal("gave up waiting")
	}
	return value
}

func get(path string) string { return "GET " + path + " HTTP/1.1\r\nHost: a\r\n\r\n" }

func echoPath(w http.ResponseWriter, r *http.Request) { io.WriteString(w, r.URL.Path) }

// noise is a body that is large enough to be spliced.
var noise = sync.OnceValue(func() []byte {
	b := make([]byte, 3<<20+17)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b)
	return b
})

func checksum(r io.Reader) (string, error) {
	sum := sha256.New()
	_, err := io.Copy(sum, r)
	return string(sum.Sum(nil)), err
}
