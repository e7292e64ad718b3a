package breaker

import (
	"errors"
	"log/slog"
	"net/http"
	"time"

	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/pool"
	"github.com/awsutils/cwproxy/internal/telemetry/metrics"
	"github.com/awsutils/cwproxy/internal/telemetry/notice"
)

// CircuitOpen is the cause when open circuits leave a request no backend.
const CircuitOpen exchange.Cause = "circuit_open"

var errOpen = errors.New("the circuit breaker is open; see `cwctl proxy circuits`")

// A Fallback takes the requests for which a breaker's pool has no backend.
type Fallback struct {
	breaker               *Breaker
	standIn               http.RoundTripper
	notices               *notice.Limiter
	rejections, fallbacks *metrics.Counter
}

// NewFallback returns a fallback that passes requests to standIn, or refuses them if that is nil.
func NewFallback(b *Breaker, standIn http.RoundTripper, log *slog.Logger, r *metrics.Registry) *Fallback {
	return &Fallback{
		breaker: b, standIn: standIn,
		notices:    notice.NewLimiter(log.With("event", "proxy.circuit_breaker", "pool_id", b.pool.ID), time.Minute),
		rejections: r.Counter("proxy_circuit_breaker_rejections", "Requests refused by an open circuit.", "app"),
		fallbacks:  r.Counter("proxy_circuit_breaker_fallbacks", "Requests sent to a fallback pool.", "app"),
	}
}

// RoundTrip implements [http.RoundTripper]. The stand-in serves whatever has emptied the pool, since
// health checks may well take a backend out before its circuit has seen enough to open.
func (f *Fallback) RoundTrip(req *http.Request) (*http.Response, error) {
	route, settings := exchange.Of(req).Route, &f.breaker.settings
	if f.standIn != nil {
		f.fallbacks.With(route).Inc()
		f.notices.Log(slog.LevelWarn, "fallback", "fallback activated",
			slog.String("fallback_pool_id", settings.FallbackPool))
		return f.standIn.RoundTrip(req)
	}
	if !f.breaker.tripped() {
		return nil, pool.Unavailable()
	}
	f.rejections.With(route).Inc()
	f.notices.Log(slog.LevelWarn, "open", "circuit breaker open")
	return nil, exchange.Refusal(settings.ResponseCode, CircuitOpen, errOpen)
}
