package meter

import (
	"context"
	"math"
	"time"

	"github.com/awsutils/cwproxy/internal/telemetry/metrics"
)

// Traffic sums up a route's exchanges since the proxy began to serve it.
type Traffic struct {
	Route string `json:"route"`
	// PerSecond is the rate of exchanges in the window, if there was one.
	PerSecond *float64 `json:"per_second,omitempty"`
	Requests  int64    `json:"requests"`
	Refusals  int64    `json:"refusals"`
	Errors    int64    `json:"errors"`
	Status5xx int64    `json:"status_5xx"`
	// ErrorPercent is the share of Errors in all exchanges.
	ErrorPercent float64 `json:"error_percent"`
	P50          float64 `json:"p50_ms"`
	P99          float64 `json:"p99_ms"`
}

// Watch returns the traffic of the named routes. To tell its rate, it first waits for window.
func Watch(ctx context.Context, r *metrics.Registry, routes []string, window time.Duration) []Traffic {
	if window == 0 {
		return totals(r, routes)
	}
	before, start := totals(r, routes), time.Now()
	select {
	case <-time.After(window):
	case <-ctx.Done():
	}
	elapsed, after := time.Since(start), totals(r, routes)
	for i := range after {
		fresh := max(0, after[i].exchanges()-before[i].exchanges())
		after[i].PerSecond = new(hundredths(float64(fresh) / elapsed.Seconds()))
	}
	return after
}

func totals(r *metrics.Registry, routes []string) []Traffic {
	requests, refusals := r.Sum(requestsName, "app"), r.Sum(refusalsName, "app")
	errors := r.Sum(errorsName, "app")
	status5xx, durations := map[string]int64{}, map[string]metrics.Sample{}
	for _, s := range r.Read(responsesName) {
		if s.Labels["status_class"] == "5xx" {
			status5xx[s.Labels["app"]] = int64(s.Value)
		}
	}
	for _, s := range r.Read(durationName) {
		durations[s.Labels["app"]] = s
	}
	all := make([]Traffic, len(routes))
	for i, name := range routes {
		t := Traffic{
			Route: name, Requests: requests[name], Refusals: refusals[name], Errors: errors[name],
			Status5xx: status5xx[name],
			P50:       milliseconds(durations[name].Quantile(.5)),
			P99:       milliseconds(durations[name].Quantile(.99)),
		}
		t.ErrorPercent = hundredths(100 * float64(t.Errors) / float64(max(1, t.exchanges())))
		all[i] = t
	}
	return all
}

func (t Traffic) exchanges() int64 { return t.Requests + t.Refusals + t.Errors }

func hundredths(n float64) float64 { return math.Round(n*100) / 100 }
