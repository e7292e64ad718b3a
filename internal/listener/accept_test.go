package listener

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	h "github.com/awsutils/cwproxy/e2e/harness"
	"github.com/awsutils/cwproxy/internal/config"
)

const (
	proxyV1 = "PROXY TCP4 192.0.2.1 192.0.2.2 1000 443\r\n"
	proxyV2 = "\r\n\r\n\x00\r\nQUIT\n\x21\x11\x00\x0c\xc0\x00\x02\x01\xc0\x00\x02\x02\x03\xe8\x01\xbb"
	localV2 = "\r\n\r\n\x00\r\nQUIT\n\x20\x00\x00\x00"
)

func dial(t *testing.T, addr, data string) net.Conn {
	t.Helper()
	conn, err := net.Dial("tcp", addr)
	must(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	must(t, conn.SetDeadline(time.Now().Add(h.Patience)))
	_, err = io.WriteString(conn, data)
	must(t, err)
	return conn
}

// ask sends a last request after opening, and returns all that comes back.
func ask(t *testing.T, addr, opening string) string {
	t.Helper()
	answer, _ := io.ReadAll(dial(t, addr, opening+h.Get("/", "Connection: close")))
	return string(answer)
}

func tellAddress(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, "from ", r.RemoteAddr) }

func TestProxyProtocolIsBelievedOnlyFromTrustedPeers(t *testing.T) {
	for _, c := range []struct {
		trusted       bool
		opening, want string
	}{
		{true, proxyV1, "from 192.0.2.1:1000"},
		{true, proxyV2, "from 192.0.2.1:1000"},
		{true, "PROXY TCP6 2001:db8::1 2001:db8::2 1000 443\r\n", "from [2001:db8::1]:1000"},
		{true, "PROXY UNKNOWN\r\n", "from 127.0.0.1:"},
		{true, localV2, "from 127.0.0.1:"},
		{true, "", ""},
		{true, "PROXY TCP4 nobody\r\n", ""},
		{false, proxyV1, "400 Bad Request"},
		{false, "", "from 127.0.0.1:"},
	} {
		r := start(t, tellAddress, func(o *Options) {
			o.Service.ProxyProtocol, o.Trusted = true, func(netip.Addr) bool { return c.trusted }
		})
		if got := ask(t, r.plain, c.opening); !strings.Contains(got, c.want) || c.want == "" && got != "" {
			t.Errorf("%q, trusted %v: got %q, want %q", c.opening, c.trusted, got, c.want)
		}
	}
}

func FuzzCutProxyHeaderReadsOnlyTheHeader(f *testing.F) {
	for _, seed := range []string{proxyV1, proxyV2, localV2, "PROXY " + strings.Repeat("a", 200)} {
		f.Add([]byte(seed + "rest"))
	}
	f.Fuzz(func(t *testing.T, input []byte) {
		r := bytes.NewReader(input)
		if raw, err := cutProxyHeader(r); err == nil && !bytes.Equal(raw, input[:len(input)-r.Len()]) {
			t.Errorf("got %q, and %d bytes are left", raw, r.Len())
		}
	})
}

func TestSilentClientsAreDropped(t *testing.T) {
	for _, proxied := range []bool{false, true} {
		r := start(t, tellAddress, func(o *Options) {
			o.Service.ProxyProtocol, o.Service.HeaderTimeout = proxied, 50*time.Millisecond
		})
		for _, conn := range []net.Conn{dial(t, r.secure, ""), dial(t, r.plain, "PRI * HTTP/2.0\r\n\r\n")} {
			if _, err := io.ReadAll(conn); os.IsTimeout(err) {
				t.Errorf("PROXY protocol %v: %v", proxied, err)
			}
		}
	}
}

func TestClearTextOnTheTLSPortIsExplained(t *testing.T) {
	if got := ask(t, start(t, tellAddress).secure, ""); !strings.HasSuffix(got, "speaks HTTPS.\n") {
		t.Errorf("got %q", got)
	}
}

func TestH2COnlyRefusesHTTP1(t *testing.T) {
	r := start(t, http.NotFound, func(o *Options) {
		o.Service.Listen = ""
		o.Service.Listeners = []config.Listener{{Listen: "127.0.0.1:0", H2COnly: true}}
	})
	expectText(t, r.get(h.H2C), "404 page not found\n")
	if got := ask(t, r.plain, ""); got != "" {
		t.Errorf("HTTP/1.1 got %q", got)
	}
}

func TestClientsPastTheLimitWaitForBusyOnes(t *testing.T) {
	eachProtocol(t, func(t *testing.T, p h.Protocol, engine func(*Options)) {
		release := make(chan struct{})
		r := start(t, func(w http.ResponseWriter, _ *http.Request) {
			_ = http.NewResponseController(w).Flush()
			<-release
			_, _ = w.Write([]byte("whole"))
		}, engine, func(o *Options) { o.Service.MaxConnections = 1 })
		first := r.get(p)
		second := dial(t, r.plain, h.Get("/"))
		must(t, second.SetDeadline(time.Now().Add(2*evictAfter)))
		if _, err := second.Read(make([]byte, 1)); !os.IsTimeout(err) {
			t.Errorf("the second client did not wait: %v", err)
		}
		must(t, second.SetDeadline(time.Now().Add(h.Patience)))
		close(release)
		expectText(t, first, "whole")
		h.Expect(t, second, "HTTP/1.1 200") // the first, now idle, has given way
	})
}

func TestAStalledHTTP2HeadEndsItsConnection(t *testing.T) {
	r := start(t, tellAddress, func(o *Options) { o.Service.HeaderTimeout = 500 * time.Millisecond })
	const opening = "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\x00\x00\x00\x04\x00\x00\x00\x00\x00"
	for _, head := range []string{
		"\x00\x00\x09\x01\x05\x00\x00\x00\x01\x82", // a part of a frame
		"\x00\x00\x01\x01\x01\x00\x00\x00\x01\x82", // no CONTINUATION
	} {
		if _, err := io.Copy(io.Discard, dial(t, r.plain, opening+head)); os.IsTimeout(err) {
			t.Errorf("the connection stayed open after %q", head)
		}
	}
}

func FuzzHeadWatchIgnoresHowReadsAreCut(f *testing.F) {
	f.Add([]byte("\x00\x00\x01\x01\x01\x00\x00\x00\x01\x82\x00\x00\x00\x09\x04\x00\x00\x00\x01"))
	f.Fuzz(func(t *testing.T, frames []byte) {
		whole, cut := headWatch{limit: time.Hour}, headWatch{limit: time.Hour}
		defer whole.stop()
		defer cut.stop()
		whole.see(frames)
		for i := range frames {
			cut.see(frames[i : i+1])
		}
		if whole.timing != cut.timing || whole.skip != cut.skip {
			t.Errorf("whole: %+v; cut: %+v", whole, cut)
		}
	})
}

// scarceSockets are out of file descriptors at first.
type scarceSockets struct{ net.ListenConfig }

type scarceListener struct {
	net.Listener
	failures int
}

func (s *scarceSockets) Listen(ctx context.Context, network, address string) (net.Listener, error) {
	l, err := s.ListenConfig.Listen(ctx, network, address)
	return &scarceListener{l, 3}, err
}

func (l *scarceListener) Accept() (net.Conn, error) {
	if l.failures > 0 {
		l.failures--
		return nil, syscall.EMFILE
	}
	return l.Listener.Accept()
}

func TestAcceptPausesAndRecovers(t *testing.T) {
	began := time.Now()
	r := start(t, tellAddress, func(o *Options) { o.Sockets = new(scarceSockets) })
	got := ask(t, r.plain, "")
	if took := time.Since(began); !strings.Contains(got, "from") || took < 7*minAcceptPause {
		t.Errorf("got %q after %v", got, took)
	}
}
