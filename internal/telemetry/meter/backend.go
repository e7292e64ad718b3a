package meter

import (
	"net/http"
	"time"

	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/telemetry/metrics"
)

// Backend times next, which is the way to a route's backends, up to the head of an answer. With
// serverTiming the client is told too. r may be nil.
func Backend(r *metrics.Registry, route string, serverTiming bool, next http.RoundTripper) http.RoundTripper {
	duration := r.Latency(durationName, "Seconds from forwarding a request to the head of the backend's answer.", "app")
	return &backendTimer{next: next, duration: duration.With(route), serverTiming: serverTiming}
}

type backendTimer struct {
	next         http.RoundTripper
	duration     *metrics.Latency
	serverTiming bool
}

func (t *backendTimer) RoundTrip(req *http.Request) (*http.Response, error) {
	x := exchange.Of(req)
	var handshakes *exchange.Handshakes
	if t.serverTiming {
		ctx := req.Context()
		ctx, handshakes = exchange.TimeHandshakes(ctx)
		req = req.WithContext(ctx)
	}
	before := time.Since(x.Start) // reads one clock, where time.Now reads two
	res, err := t.next.RoundTrip(req)
	if err == nil && x.Backend != "" {
		took := time.Since(x.Start) - before
		t.duration.Observe(took)
		if t.serverTiming {
			x.Response.Edit(part{"backend_ttfb", took})
			if shaking := handshakes.Total(); shaking > 0 {
				x.Response.Edit(part{"tls", shaking})
			}
		}
	}
	return res, err
}
