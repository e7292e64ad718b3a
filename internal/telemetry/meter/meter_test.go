package meter

import (
	"net/http"
	"net/http/httptest"
	"testing"
	"testing/synctest"
	"time"

	"github.com/awsutils/cwproxy/internal/exchange"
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

func backend(status int, delay time.Duration) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		exchange.Of(r).Backend = "backend:80"
		time.Sleep(delay)
		w.WriteHeader(status)
	}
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
				backend(200, 60*time.Millisecond), backend(503, 60*time.Millisecond),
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
	})
}

func TestServerTiming(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		got := serve(ServerTiming, backend(200, 12*time.Millisecond)).Header().Get("Server-Timing")
		if want := "route;dur=0.000, backend_ttfb;dur=12.000, total;dur=12.000"; got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	})
}

func BenchmarkStage(b *testing.B) {
	for name, h := range map[string]http.Handler{
		"off": backend(200, 0),
		"on":  New(metrics.NewRegistry(), Options{Route: "shop"})(backend(200, 0)),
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
