package pool

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/leaktest"
	"github.com/awsutils/cwproxy/internal/transport"
)

func TestMain(m *testing.M) { leaktest.Main(m) }

func configured(t *testing.T, s Settings) *Pool {
	t.Helper()
	p := New("test", slog.New(slog.DiscardHandler), nil)
	s.Link.Link.AllowPrivate = true
	p.Configure(s)
	t.Cleanup(p.Close)
	return p
}

// unreachable returns members whose transports never connect.
func unreachable(n int) []Member {
	refuse := transport.Options{
		Link: config.Link{AllowPrivate: true},
		Dial: func(context.Context, string, string) (net.Conn, error) { return nil, io.ErrClosedPipe },
	}
	members := make([]Member, n)
	for i := range members {
		u := &url.URL{Scheme: "http", Host: fmt.Sprint("127.0.0.1:", i+1)}
		members[i] = Member{URL: u, Transport: transport.New(u, refuse)}
	}
	return members
}

func serving(t *testing.T, scheme string, handler http.HandlerFunc) Member {
	t.Helper()
	server := httptest.NewUnstartedServer(handler)
	server.Config.Protocols = new(http.Protocols)
	server.Config.Protocols.SetHTTP1(true)
	server.Config.Protocols.SetUnencryptedHTTP2(true)
	server.Start()
	t.Cleanup(server.Close)
	return Member{URL: &url.URL{Scheme: scheme, Host: server.Listener.Addr().String()}}
}

func request(ctx context.Context, path string) (*http.Request, *exchange.Exchange) {
	x := exchange.Own(ctx, exchange.Timeouts{})
	req, _ := http.NewRequestWithContext(x, http.MethodPost, "http://app.test"+path, nil)
	return req, x
}

// picks counts where n requests would go, by the backends' places in the pool.
func picks(p *Pool, n int, tried ...string) []int {
	counts := make([]int, len(p.Backends()))
	req, x := request(context.Background(), "/")
	x.Tried = tried
	for range n {
		if c, ok := p.rotation.Load().pick(req, x, len(tried)); ok {
			counts[slices.Index(p.Backends(), c.backend)]++
		}
	}
	return counts
}

func expect(t *testing.T, what string, got any, want string) {
	t.Helper()
	if text := fmt.Sprint(got); text != want {
		t.Errorf("%s: got %s, want %s", what, text, want)
	}
}

// A recorder is a monitor, and its own watch of every backend.
type recorder struct {
	events []string
	refuse bool
}

func (r *recorder) Watch(*Backend) Watch { r.events = append(r.events, "watch"); return r }
func (r *recorder) Stop()                { r.events = append(r.events, "stop") }
func (r *recorder) Abandon(Ticket)       { r.events = append(r.events, "abandon") }

func (r *recorder) Admit(*http.Request) (Ticket, bool) { return Ticket{Token: 7}, !r.refuse }

func (r *recorder) Observe(o Outcome) {
	r.events = append(r.events, fmt.Sprint(o.Status, o.GRPCStatus, o.Failed(), o.Ticket.Token))
}

func TestHoldsBackupsAndEarlierAttemptsDecideWhoIsPicked(t *testing.T) {
	members := unreachable(3)
	members[2].Backup = true
	p := configured(t, Settings{Members: members})
	a, b, c := p.Backends()[0], p.Backends()[1], p.Backends()[2]
	expect(t, "at first", picks(p, 6), "[3 3 0]")
	expect(t, "one tried", picks(p, 6, a.ID), "[0 6 0]")
	expect(t, "both tried", picks(p, 6, a.ID, b.ID), "[0 0 6]")
	expect(t, "all tried", picks(p, 6, a.ID, b.ID, c.ID)[2], "0")
	a.Hold(Unhealthy, true)
	a.Hold(Ejected, true)
	a.Hold(Unhealthy, false)
	expect(t, "one reason left", picks(p, 6, b.ID, c.ID), "[0 6 0]")
	expect(t, "drained", b.Drain(true), "true")
	expect(t, "only the backup", picks(p, 6), "[0 0 6]")
	expect(t, "the last drained", c.Drain(true), "false")
	c.Hold(CircuitOpen, true)
	req, _ := request(t.Context(), "/")
	_, err := p.RoundTrip(req) //nolint:bodyclose // there is none
	expect(t, "none left", exchange.AsFailure(err).Status(), "503")
}

func TestBackendsAndWatchesOutliveOtherChanges(t *testing.T) {
	members, monitor := unreachable(3), &recorder{}
	s := Settings{Members: members[:2], Monitors: []Monitor{monitor}}
	p := configured(t, s)
	p.Backends()[1].Hold(Unhealthy, true)
	s.Strategy, s.Members, s.Discovered = config.Maglev, unreachable(2)[1:], true
	p.SetMembers(members[2:])
	p.Configure(s)
	expect(t, "picks", picks(p, 6), "[0 6]")
	expect(t, "events", monitor.events, "[watch watch stop watch]")
	s.Discovered, s.Monitors = false, nil
	p.Configure(s)
	expect(t, "backends", len(p.Backends()), "1")
	expect(t, "events", monitor.events[4:], "[stop stop]")
}

func TestUnsentRequestGoesToEachBackendOnce(t *testing.T) {
	alive := serving(t, "http", func(http.ResponseWriter, *http.Request) {})
	for _, strategy := range []config.Strategy{config.Adaptive, config.Weighted, config.Hash, config.Random} {
		p := configured(t, Settings{Strategy: strategy, Members: append(unreachable(5), alive)})
		for range 20 {
			req, x := request(t.Context(), "/")
			res, err := p.RoundTrip(req)
			if err != nil || res.Body != http.NoBody {
				t.Fatalf("%s: %v", strategy, err)
			}
			_ = res.Body.Close()
			if len(slices.Compact(slices.Sorted(slices.Values(x.Tried)))) != len(x.Tried) {
				t.Errorf("%s tried %v", strategy, x.Tried)
			}
		}
	}
}

func TestMaxFailsTakesOutAllButTheLastForAWhile(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		members := unreachable(3)
		for i := range members {
			members[i].MaxFails, members[i].FailTimeout = 2, time.Minute
		}
		p := configured(t, Settings{Members: members})
		for _, active := range []string{"3", "1", "1"} {
			req, x := request(t.Context(), "/")
			_, err := p.RoundTrip(req) //nolint:bodyclose // there is none
			expect(t, "cause", exchange.AsFailure(err).Cause, "connect_failed")
			expect(t, "tried", len(x.Tried), "3")
			expect(t, "active", p.Active(), active)
		}
		time.Sleep(time.Minute + time.Second)
		expect(t, "active later", p.Active(), "3")
	})
}

func TestSlowStartGrowsAShare(t *testing.T) {
	for _, strategy := range []config.Strategy{config.RoundRobin, config.LeastConnections, config.Random} {
		synctest.Test(t, func(t *testing.T) {
			p := configured(t, Settings{Strategy: strategy, Members: unreachable(2), SlowStart: time.Minute})
			p.Backends()[0].Hold(Unhealthy, true)
			p.Backends()[0].Hold(Unhealthy, false)
			for _, bounds := range [][2]int{{200, 1200}, {2000, 4000}, {4600, 5400}} {
				if got := picks(p, 10_000)[0]; got < bounds[0] || got > bounds[1] {
					t.Errorf("%s: it got %d, want %v", strategy, got, bounds)
				}
				time.Sleep(30 * time.Second)
			}
		})
	}
}

func TestEachAdmittedAttemptHasOneOutcomeOrIsAbandoned(t *testing.T) {
	handler := func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/error":
			http.Error(w, "no", http.StatusBadGateway)
		case "/cut":
			w.Header().Set("Content-Length", "10")
			_, _ = io.WriteString(w, "half")
		case "/grpc", "/grpc-left":
			w.Header().Set("Content-Type", "application/grpc")
			w.(http.Flusher).Flush()
			w.Header().Set(http.TrailerPrefix+"Grpc-Status", "14")
		case "/grpc-head":
			w.Header().Set("Content-Type", "application/grpc")
			w.Header().Set("Grpc-Status", "5")
		}
	}
	for path, want := range map[string]string{
		"/": "200 -1 false 7", "/error": "502 -1 true 7", "/cut": "200 -1 true 7", "/left": "abandon",
		"/grpc": "200 14 true 7", "/grpc-head": "200 5 false 7", "/grpc-left": "abandon",
	} {
		scheme, monitor := "http", &recorder{}
		if strings.HasPrefix(path, "/grpc") {
			scheme = "h2c"
		}
		p := configured(t, Settings{Members: []Member{serving(t, scheme, handler)}, Monitors: []Monitor{monitor}})
		ctx, cancel := context.WithCancel(t.Context())
		if path == "/left" {
			cancel()
		}
		req, _ := request(ctx, path)
		if res, err := p.RoundTrip(req); err == nil {
			if path == "/grpc-left" {
				expect(t, "active within a stream", p.Backends()[0].Load.Active.Load(), "1")
			} else {
				_, _ = io.Copy(io.Discard, res.Body)
			}
			_, _ = res.Body.Close(), res.Body.Close()
		}
		cancel()
		expect(t, path, monitor.events[1:], "["+want+"]")
		expect(t, path+" active", p.Backends()[0].Load.Active.Load(), "0")
	}
}

func TestLastResortGetsWhatEveryGateRefuses(t *testing.T) {
	spare := serving(t, "http", func(w http.ResponseWriter, r *http.Request) { w.Header().Set("Asked", r.Host) })
	spare.Addr, spare.URL.Host = netip.MustParseAddr("127.0.0.1"), "spare.invalid:"+spare.URL.Port()
	p := configured(t, Settings{
		Members: unreachable(2), Monitors: []Monitor{&recorder{refuse: true}},
		LastResort: configured(t, Settings{Members: []Member{spare}}),
	})
	req, _ := request(t.Context(), "/")
	req.Host = ""
	res, err := p.RoundTrip(req)
	if err != nil {
		t.Fatal(err)
	}
	defer res.Body.Close()
	expect(t, "the name of a backend that is dialed by address", res.Header.Get("Asked"), spare.URL.Host)
}

func TestPickAllocatesNothing(t *testing.T) {
	req, x := request(t.Context(), "/")
	req.Header.Set("Cookie", "a=1; id=2")
	for _, strategy := range []config.Strategy{
		config.Adaptive, config.RoundRobin, config.Weighted, config.LeastConnections,
		config.Hash, config.Maglev, config.IPHash, config.Random,
	} {
		key := config.HashKey{Kind: config.HashCookie, Name: "id"}
		r := configured(t, Settings{Strategy: strategy, HashKey: key, Members: unreachable(1000)}).rotation.Load()
		expect(t, string(strategy), testing.AllocsPerRun(200, func() { r.pick(req, x, 0) }), "0")
	}
}

// A bystander watches backends, as a health check does, and takes no part in their attempts.
type bystander struct{}

func (bystander) Watch(*Backend) Watch { return bystander{} }
func (bystander) Stop()                {}

type onlooker struct{ bystander }

func (onlooker) Watch(*Backend) Watch { return onlooker{} }
func (onlooker) Observe(Outcome)      {}

func TestLoneBackendIsReachedDirectlyWhileHealthyAndUnobserved(t *testing.T) {
	members := unreachable(1)
	p := configured(t, Settings{Members: members, Monitors: []Monitor{bystander{}}})
	if p.rotation.Load().direct == nil {
		t.Error("a monitor that observes nothing costs the shortcut")
	}
	p.Backends()[0].Hold(Unhealthy, true)
	req, _ := request(t.Context(), "/")
	if _, err := p.RoundTrip(req); exchange.AsFailure(err).Cause != NoBackend { //nolint:bodyclose // it fails
		t.Errorf("an unhealthy backend gave %v", err)
	}
	p.Backends()[0].Hold(Unhealthy, false)
	p.Configure(Settings{Members: members, Monitors: []Monitor{onlooker{}}})
	if p.rotation.Load().direct != nil {
		t.Error("the shortcut passes an observer by")
	}
}
