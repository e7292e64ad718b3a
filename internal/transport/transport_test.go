package transport

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/pires/go-proxyproto"

	h "github.com/awsutils/cwproxy/e2e/harness"
	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/leaktest"
)

func TestMain(m *testing.M) { leaktest.Main(m) }

// A rig is a backend of one protocol, and the options that reach it.
type rig struct {
	*testing.T
	protocol h.Protocol
	cert     h.Cert
	opts     Options
}

func onEach(t *testing.T, protocols []h.Protocol, test func(*rig)) {
	for _, p := range protocols {
		engines := []config.Engine{config.EngineNative}
		if p == h.HTTP1 || p == h.HTTPS {
			engines = append(engines, config.EngineStd)
		}
		for _, engine := range engines {
			t.Run(fmt.Sprint(p, "/", engine), func(t *testing.T) {
				t.Parallel()
				ca := h.NewCA(t)
				test(&rig{T: t, protocol: p, cert: ca.Issue("127.0.0.1", "app.test"), opts: Options{
					Link:        config.Link{TLSCheck: true, AllowPrivate: true, EnableHTTP3: p == h.HTTP3},
					Connections: config.Connections{MaxIdle: 8, IdleTimeout: time.Minute},
					Credentials: Credentials{roots: ca.Pool}, Engine: engine,
				}})
			})
		}
	}
}

func (r *rig) serve(handler http.HandlerFunc) *Transport {
	return r.reach(r.protocol.Serve(r, r.cert.ServerConfig(), handler))
}

func (r *rig) reach(backend string) *Transport {
	u, err := url.Parse(backend)
	r.must(err)
	t := New(u, r.opts)
	r.Cleanup(t.Close)
	return t
}

func (r *rig) must(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func post(body io.Reader) (*exchange.Exchange, *http.Request) {
	x, _, req := exchange.Begin(nil, httptest.NewRequest(http.MethodPost, "/", body))
	x.Timeouts = exchange.Timeouts{Connect: h.Patience, Read: h.Patience}
	return x, req
}

func hello() *http.Request {
	_, req := post(strings.NewReader("hello"))
	return req
}

func (r *rig) text(res *http.Response, err error) string {
	r.Helper()
	r.must(err)
	defer res.Body.Close()
	body, err := io.ReadAll(res.Body)
	r.must(err)
	return string(body)
}

func echo(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	w.Write(body)
}

func tellPeer(w http.ResponseWriter, r *http.Request) {
	io.Copy(io.Discard, r.Body)
	io.WriteString(w, r.RemoteAddr)
}

func TestConnectionIsReusedUntilRetiredOrIdle(t *testing.T) {
	onEach(t, h.Protocols(), func(r *rig) {
		r.opts.Connections.IdleTimeout = 2 * time.Second
		tr := r.serve(tellPeer)
		first := r.text(tr.RoundTrip(hello()))
		second := r.text(tr.Send(hello(), Attempt{Retire: func(status int) bool { return status == 200 }}))
		third := r.text(tr.RoundTrip(hello()))
		if first != second || second == third {
			r.Errorf("the requests came from %s, %s and %s", first, second, third)
		}
		if s := tr.Stats(); s.Open != 1 || s.Idle != 1 || s.Dialed+s.Reused != 3 {
			r.Errorf("got %+v", s)
		}
		h.Eventually(r, "the idle connection to close", func() bool { return tr.Stats().Open == 0 })
	})
}

func TestMaxConnectionsMakesRequestsWait(t *testing.T) {
	onEach(t, []h.Protocol{h.HTTP1, h.HTTPS}, func(r *rig) {
		r.opts.Connections.MaxConnections = 1
		tr := r.serve(echo)
		held, err := tr.RoundTrip(hello())
		r.must(err)
		x, req := post(strings.NewReader("whole"))
		x.Timeouts.Connect = 20 * time.Millisecond
		_, err = tr.RoundTrip(req)
		if f := exchange.AsFailure(err); f.Cause != Exhausted || !f.Unsent || f.Culprit() == exchange.Backend {
			r.Fatalf("got %+v", *f)
		}
		time.AfterFunc(20*time.Millisecond, func() { held.Body.Close() })
		x.Timeouts.Connect = h.Patience
		if got := r.text(tr.RoundTrip(req)); got != "whole" {
			r.Errorf("got %q", got)
		}
	})
}

func TestFullConnectionGetsCompany(t *testing.T) {
	onEach(t, []h.Protocol{h.HTTP2, h.HTTP3}, func(r *rig) {
		const requests = 300
		var arrived, clients sync.WaitGroup
		arrived.Add(requests)
		tr := r.serve(func(http.ResponseWriter, *http.Request) {
			arrived.Done()
			arrived.Wait()
		})
		for range requests {
			clients.Go(func() {
				if res, err := tr.RoundTrip(hello()); err != nil {
					r.Error(err)
				} else {
					res.Body.Close()
				}
			})
		}
		clients.Wait()
		if s := tr.Stats(); s.Dialed < 2 || s.Dialed > 3 {
			r.Errorf("got %+v", s)
		}
	})
}

func TestAdaptiveScalingKeepsMoreThanMaxIdle(t *testing.T) {
	onEach(t, []h.Protocol{h.HTTP1, h.H2C}, func(r *rig) {
		r.opts.Connections.MaxIdle = 0
		for adaptive, want := range map[bool]int64{false: 2, true: 1} {
			r.opts.Connections.AdaptiveScaling = adaptive
			tr := r.serve(echo)
			r.text(tr.RoundTrip(hello()))
			r.text(tr.RoundTrip(hello()))
			if s := tr.Stats(); s.Dialed != want {
				r.Errorf("adaptive %v: got %+v", adaptive, s)
			}
		}
	})
}

func TestHTTP3FallsBackWithTheWholeBody(t *testing.T) {
	onEach(t, []h.Protocol{h.HTTPS, h.HTTP2}, func(r *rig) {
		r.opts.Link.EnableHTTP3 = true
		tr := r.serve(echo)
		if got := r.text(tr.RoundTrip(hello())); got != "hello" {
			r.Errorf("got %q", got)
		}
		if next, _ := tr.choose(hello(), Any); next == HTTP3 {
			r.Error("QUIC would be tried first again")
		}
	})
}

func TestUntrustedBackendGetsNothing(t *testing.T) {
	onEach(t, []h.Protocol{h.HTTPS, h.HTTP2, h.HTTP3}, func(r *rig) {
		r.opts.Link.TLSServerName = "other.test"
		if _, err := r.serve(echo).RoundTrip(hello()); !unreachable(err) {
			r.Errorf("got %v", err)
		}
		r.opts.Link.TLSCheck = false
		r.text(r.serve(echo).RoundTrip(hello()))
	})
}

func TestOwnResolverIsAsked(t *testing.T) {
	onEach(t, h.Protocols(), func(r *rig) {
		r.opts.Resolve = func(context.Context, string) ([]netip.Addr, error) {
			return []netip.Addr{netip.MustParseAddr("127.0.0.1")}, nil
		}
		backend := r.protocol.Serve(r, r.cert.ServerConfig(), http.HandlerFunc(echo))
		r.text(r.reach(strings.Replace(backend, "127.0.0.1", "app.test", 1)).RoundTrip(hello()))
	})
}

func TestEachClientHasItsOwnProxyHeader(t *testing.T) {
	onEach(t, []h.Protocol{h.HTTP1, h.HTTPS, h.H2C, h.HTTP2}, func(r *rig) {
		ln, err := net.Listen("tcp", "127.0.0.1:0")
		r.must(err)
		r.protocol.ServeOn(r, &proxyproto.Listener{Listener: ln}, r.cert.ServerConfig(), http.HandlerFunc(tellPeer))
		for version := 1; version <= 2; version++ {
			r.opts.Link.ProxyProtocol, r.opts.Link.ProxyProtocolVersion = true, version
			r.opts.Link.GRPC = r.protocol == h.H2C
			tr := r.reach(r.protocol.URL(ln.Addr().String()))
			for _, client := range []string{"192.0.2.1:1000", "192.0.2.2:2000", "[2001:db8::1]:3000"} {
				x, req := post(nil)
				x.Peer = netip.MustParseAddrPort(client)
				x.Client = x.Peer.Addr()
				if got := r.text(tr.RoundTrip(req)); got != client {
					r.Errorf("version %d: the backend took %s for %s", version, client, got)
				}
			}
			if got := r.text(tr.RoundTrip(hello())); !strings.HasPrefix(got, "127.0.0.1:") {
				r.Errorf("version %d: a request without a client came from %s", version, got)
			}
		}
	})
}

func TestBackendThatGoesAwayGracefullyFailsNoRequest(t *testing.T) {
	onEach(t, []h.Protocol{h.H2C, h.HTTP2}, func(r *rig) {
		tr := r.serve(func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Connection", "close") // which sends GOAWAY
		})
		for range 20 {
			_, req := post(nil)
			req.Method = http.MethodGet
			r.text(tr.RoundTrip(req))
		}
	})
}

func TestStreamEndsWhileTheClientIsSilent(t *testing.T) {
	onEach(t, []h.Protocol{h.H2C, h.HTTP3}, func(r *rig) {
		silent, client := io.Pipe()
		defer client.Close()
		_, req := post(silent)
		if _, err := r.serve(func(http.ResponseWriter, *http.Request) {
			panic(http.ErrAbortHandler)
		}).RoundTrip(req); exchange.AsFailure(err).Culprit() != exchange.Backend {
			r.Errorf("got %v", err)
		}
	})
}

func TestSilentBackendTimesOut(t *testing.T) {
	onEach(t, h.Protocols(), func(r *rig) {
		x, req := post(nil)
		x.Timeouts.Read = 50 * time.Millisecond
		_, err := r.serve(func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }).RoundTrip(req)
		if exchange.AsFailure(err).Cause != exchange.BackendTimeout {
			r.Errorf("got %v", err)
		}
	})
}
