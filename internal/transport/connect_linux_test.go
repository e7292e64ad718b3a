package transport

import (
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"syscall"
	"testing"
	"time"

	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/exchange"
)

// fullBacklog returns an address at which attempts to connect go unanswered.
func fullBacklog(t *testing.T) string {
	must := func(err error) {
		if err != nil {
			t.Fatal(err)
		}
	}
	l, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	must(err)
	t.Cleanup(func() { l.Close() })
	raw, err := l.SyscallConn()
	must(err)
	must(raw.Control(func(fd uintptr) { must(syscall.Listen(int(fd), 0)) }))
	for range 16 {
		conn, err := net.DialTimeout("tcp", l.Addr().String(), 300*time.Millisecond)
		if err != nil {
			break
		}
		t.Cleanup(func() { conn.Close() })
	}
	return l.Addr().String()
}

func TestUnansweredConnectTimesOutUnsent(t *testing.T) {
	backend := &url.URL{Scheme: "http", Host: fullBacklog(t)}
	for _, engine := range []config.Engine{config.EngineNative, config.EngineStd} {
		x, _, r := exchange.Begin(nil, httptest.NewRequest(http.MethodPost, "/", nil))
		x.Timeouts = exchange.Timeouts{Connect: 50 * time.Millisecond, Read: 10 * time.Second}
		_, err := New(backend, Options{Engine: engine, Link: config.Link{AllowPrivate: true}}).RoundTrip(r)
		if f := exchange.AsFailure(err); f.Cause != exchange.ConnectTimeout || !f.Unsent {
			t.Errorf("%v: got %+v", engine, *f)
		}
	}
}
