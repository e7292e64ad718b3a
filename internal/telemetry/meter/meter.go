// Package meter counts and times the exchanges of each route.
package meter

import (
	"net/http"

	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/policy/maintenance"
	"github.com/awsutils/cwproxy/internal/telemetry/metrics"
)

const (
	requestsName  = "proxy_requests"
	errorsName    = "proxy_errors"
	refusalsName  = "proxy_refusals_total"
	responsesName = "proxy_responses_total"
	durationName  = "proxy_backend_duration"
)

// Options describe a route.
type Options struct {
	// Route is its name, and Host its host as configured.
	Route, Host string
}

type meter struct {
	route                 string
	anonymous, identified *metrics.Counter
	errors, refusals      *metrics.Counter
	responses             [5]*metrics.Counter // 1xx to 5xx
}

// New returns the stage that counts each of a route's exchanges once: as a request that was
// served, as an error, or as a refusal.
func New(r *metrics.Registry, opts Options) exchange.Stage {
	requests := r.Counter(requestsName, "Exchanges that were served, with any status.", "app", "host", "auth")
	m := &meter{
		route:      opts.Route,
		anonymous:  requests.With(opts.Route, opts.Host, "false"),
		identified: requests.With(opts.Route, opts.Host, "true"),
		errors: r.Counter(errorsName, "Exchanges that failed through a backend or the proxy.",
			"app", "host").With(opts.Route, opts.Host),
		refusals: r.Counter(refusalsName, "Exchanges that were refused, or that the client gave up.",
			"app", "cause"),
	}
	responses := r.Counter(responsesName, "Exchanges by the class of their status.", "app", "status_class")
	for i, class := range [...]string{"1xx", "2xx", "3xx", "4xx", "5xx"} {
		m.responses[i] = responses.With(opts.Route, class)
	}
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			x := exchange.Of(r)
			returned := false
			defer func() { m.count(x, returned) }()
			next.ServeHTTP(w, r)
			returned = true
		})
	}
}

func (m *meter) count(x *exchange.Exchange, returned bool) {
	status := x.Status()
	switch f := x.Failure; {
	case f == nil && returned && x.Identity != nil:
		m.identified.Inc()
	case f == nil && returned:
		m.anonymous.Inc()
	case f == nil: // a panic, which an earlier stage answers if it still can
		m.errors.Inc()
		if x.Response.Status == 0 {
			status = http.StatusInternalServerError
		}
	case f.Culprit() == exchange.Client || f.Cause == maintenance.Closed:
		m.refusals.With(m.route, string(f.Cause)).Inc()
	default:
		m.errors.Inc()
	}
	m.responses[min(max(status/100, 1), 5)-1].Inc()
}
