package meter

import (
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/policy/maintenance"
	"github.com/awsutils/cwproxy/internal/reply"
	"github.com/awsutils/cwproxy/internal/telemetry/metrics"
)

func serve(stage exchange.Stage, answer http.HandlerFunc) (recorded *httptest.ResponseRecorder) {
	defer func() { _ = recover() }()
	recorded = httptest.NewRecorder()
	_, w, r := exchange.Begin(recorded, new(http.Request))
	stage(answer).ServeHTTP(w, r)
	return recorded
}

type slowBackend struct {
	status int
	delay  time.Duration
}

func (b slowBackend) RoundTrip(r *http.Request) (*http.Response, error) {
	exchange.Of(r).Backend = "backend:80"
	time.Sleep(b.delay)
	return &http.Response{StatusCode: b.status, Body: http.NoBody}, nil
}

func backend(registry *metrics.Registry, status int, delay time.Duration) http.HandlerFunc {
	way := Backend(registry, "shop", registry == nil, slowBackend{status, delay})
	return func(w http.ResponseWriter, r *http.Request) {
		res, _ := way.RoundTrip(r)
		_ = res.Body.Close()
		w.WriteHeader(res.StatusCode)
	}
}

// slowLogin takes 200 ms to find out who is calling.
func slowLogin(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		time.Sleep(200 * time.Millisecond)
		exchange.Of(r).Identity = &exchange.Identity{User: "user"}
		next.ServeHTTP(w, r)
	})
}

func failure(cause exchange.Cause) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) { reply.Fail(w, r, &exchange.Failure{Cause: cause}) }
}

func TestEachExchangeIsCountedOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := metrics.NewRegistry()
		stage := New(r, Options{Route: "shop"})
		go func() {
			for _, answer := range []http.HandlerFunc{
				backend(r, 200, 60*time.Millisecond), slowLogin(backend(r, 503, 60*time.Millisecond)).ServeHTTP,
				failure(exchange.ConnectFailed), failure(exchange.BodyTooLarge),
				func(http.ResponseWriter, *http.Request) { panic("bug") },
			} {
				time.Sleep(time.Millisecond)
				serve(stage, answer)
			}
		}()
		got := Watch(t.Context(), r, []string{"shop"}, 2*time.Second)[0]
		want := Traffic{
			Route: "shop", PerSecond: got.PerSecond, Requests: 2, Refusals: 1, Errors: 2, Status5xx: 3,
			ErrorPercent: 40, P50: 75, P99: 99.5,
		}
		if large := r.Sum(refusalsName, "cause")["body_too_large"]; got != want || *got.PerSecond != 2.5 || large != 1 {
			t.Errorf("got %+v at %v a second, and %d large; want %+v", got, *got.PerSecond, large, want)
		}
		if byAuth := r.Sum(requestsName, "auth"); byAuth["true"] != 1 || byAuth["false"] != 1 {
			t.Errorf("requests by auth: %v", byAuth)
		}
	})
}

func TestMaintenanceIsARefusal(t *testing.T) {
	r := metrics.NewRegistry()
	closed := maintenance.New(&config.Maintenance{Enabled: true})
	serve(New(r, Options{Route: "shop"}), closed(nil).ServeHTTP)
	if got := totals(r, []string{"shop"})[0]; got.Errors != 0 || got.Refusals != 1 || got.Status5xx != 1 {
		t.Errorf("got %+v", got)
	}
}

func TestServerTiming(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		answer := Timed("auth", slowLogin)(backend(nil, 200, 12*time.Millisecond))
		parts := serve(ServerTiming, answer.ServeHTTP).Header().Values("Server-Timing")
		got := strings.Join(slices.Sorted(slices.Values(parts)), ", ")
		if want := "auth;dur=200.000, backend_ttfb;dur=12.000, route;dur=0.000, total;dur=212.000"; got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	})
}

func BenchmarkStage(b *testing.B) {
	r := metrics.NewRegistry()
	for name, h := range map[string]http.Handler{
		"off": http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusOK) }),
		"on":  New(r, Options{Route: "shop"})(backend(r, 200, 0)),
	} {
		b.Run(name, func(b *testing.B) {
			recorder, request := httptest.NewRecorder(), new(http.Request)
			b.ReportAllocs()
			for b.Loop() {
				x, w, r := exchange.Begin(recorder, request)
				h.ServeHTTP(w, r)
				x.End()
			}
		})
	}
}
