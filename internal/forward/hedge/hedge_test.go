package hedge_test

import (
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/forward/hedge"
	"github.com/awsutils/cwproxy/internal/leaktest"
	"github.com/awsutils/cwproxy/internal/telemetry/metrics"
)

func TestMain(m *testing.M) { leaktest.Main(m) }

// A backend echoes the request's body after some milliseconds. A status of 0 is a reset.
type backend struct {
	after, status int
	deaf          bool // to being called off
}

// A pool gives each attempt the first backend that is free.
type pool struct {
	backends []backend
	busy     atomic.Int64 // attempts and answers that have not ended
}

func (p *pool) RoundTrip(req *http.Request) (*http.Response, error) {
	x := exchange.Of(req)
	for i, b := range p.backends {
		if id := strconv.Itoa(i); x.Rivals.Claim(id) {
			x.Tried, x.Backend = append(x.Tried, id), id
			return p.send(b, req)
		}
	}
	return nil, exchange.Refusal(http.StatusServiceUnavailable, "no_backend", nil)
}

func (p *pool) send(b backend, req *http.Request) (*http.Response, error) {
	p.busy.Add(1)
	body, _ := io.ReadAll(req.Body)
	calledOff := req.Context().Done()
	if b.deaf {
		calledOff = nil
	}
	select {
	case <-time.After(time.Duration(b.after) * time.Millisecond):
		if b.status != 0 {
			return &http.Response{StatusCode: b.status, Body: answer{strings.NewReader(string(body)), req, p}}, nil
		}
	case <-calledOff:
	}
	p.busy.Add(-1)
	return nil, &exchange.Failure{Cause: exchange.BackendClosed}
}

type answer struct {
	io.Reader
	req  *http.Request
	pool *pool
}

func (a answer) Close() error { a.pool.busy.Add(-1); return a.req.Context().Err() }

// ask hedges a PUT twice after 100 ms, and describes what came of it.
func ask(t *testing.T, backends []backend, change func(*http.Request)) (outcome string) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		cfg, p, registry := config.Defaults[config.Hedge](), &pool{backends: backends}, metrics.NewRegistry()
		cfg.Enabled, cfg.MaxHedges = true, 2
		rt := hedge.New(hedge.Options{Hedge: cfg, Route: "shop", Log: slog.New(slog.DiscardHandler), Metrics: registry}, p)
		x := exchange.Own(t.Context(), exchange.Timeouts{})
		req, _ := http.NewRequestWithContext(x, http.MethodPut, "http://127.0.0.1/", strings.NewReader("body"))
		change(req)

		res, err := rt.RoundTrip(req)
		outcome = fmt.Sprintf("from %s at %v: ", x.Backend, time.Since(x.Start))
		if err != nil {
			outcome += err.Error()
		} else {
			outcome += strconv.Itoa(res.StatusCode)
			body, _ := io.ReadAll(res.Body)
			if err := res.Body.Close(); err != nil || string(body) != "body" {
				t.Errorf("the winner gave %q, %v", body, err)
			}
		}
		time.Sleep(time.Second)
		if n := p.busy.Load(); n != 0 {
			t.Errorf("%d losers were neither called off nor closed", n)
		}
		for _, name := range []string{"fired", "won", "lost", "skipped"} {
			if n := registry.Sum("proxy_hedge_"+name+"_total", "app")["shop"]; n > 0 {
				outcome += fmt.Sprintf(", %s %d", name, n)
			}
		}
	})
	return outcome
}

func TestFirstGoodAnswerWins(t *testing.T) {
	stuck, quick := backend{after: 1e6, status: 200}, backend{after: 10, status: 200}
	for want, backends := range map[string][]backend{
		"from 0 at 10ms: 200":                              {quick, quick},
		"from 0 at 10ms: 503":                              {{after: 10, status: 503}, quick},
		"from 1 at 110ms: 200, fired 2, won 1":             {stuck, quick, stuck},
		"from 2 at 110ms: 200, fired 2, won 1":             {{500, 200, true}, {200, 200, true}, quick},
		"from 0 at 300ms: 200, fired 2":                    {{after: 300, status: 200}, {status: 503}, {}},
		"from 0 at 300ms: 404, fired 2":                    {{after: 300, status: 404}, {status: 429}, stuck},
		"from 1 at 400ms: 200, fired 1, won 1, skipped 1":  {{after: 150}, {after: 300, status: 200}},
		"from 1 at 300ms: 502, fired 2, lost 1":            {{after: 300}, {status: 502}, {}},
		"from 0 at 300ms: backend_closed, fired 2, lost 1": {{after: 300}, {}, {}},
		"from 0 at 300ms: backend_closed, skipped 2":       {{after: 300}},
	} {
		if got := ask(t, backends, func(*http.Request) {}); got != want {
			t.Errorf("got  %s\nwant %s", got, want)
		}
	}
}

func TestWhatIsNeverHedged(t *testing.T) {
	for name, change := range map[string]func(*http.Request){
		"POST":           func(r *http.Request) { r.Method = http.MethodPost },
		"upgrade":        func(r *http.Request) { r.Header.Set("Upgrade", "websocket") },
		"event stream":   func(r *http.Request) { r.Header.Set("Accept", "*/*, Text/Event-Stream") },
		"gRPC":           func(r *http.Request) { r.Header.Set("Content-Type", "application/grpc+proto") },
		"Expect":         func(r *http.Request) { r.Header.Set("Expect", "100-continue") },
		"trailers":       func(r *http.Request) { r.Trailer = http.Header{"Digest": nil} },
		"unknown length": func(r *http.Request) { r.ContentLength = -1 },
		"large body":     func(r *http.Request) { r.ContentLength = 2 << 20 },
	} {
		if got := ask(t, []backend{{after: 300, status: 200}, {status: 200}}, change); got != "from 0 at 300ms: 200" {
			t.Errorf("%s: %s", name, got)
		}
	}
}
