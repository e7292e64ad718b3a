// Package overload keeps the proxy answering when it is offered more than it can serve: it bounds
// the requests in flight, ends bodies that drip, and finds the container's memory limit.
package overload

import (
	"errors"
	"log/slog"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/reply"
	"github.com/awsutils/cwproxy/internal/telemetry/metrics"
	"github.com/awsutils/cwproxy/internal/telemetry/notice"
)

// Overloaded is the cause of a request that found no place.
const Overloaded exchange.Cause = "overloaded"

// streamLease is the longest that a stream keeps its place. It may not be answered for hours.
const streamLease = time.Second

var (
	errQueueFull    = errors.New("max_in_flight is reached, and the queue is full")
	errQueueTimeout = errors.New("max_in_flight is reached, and no place came free in queue_timeout")
)

// A Gate bounds the requests in flight. A request gives its place back when its response begins,
// so downloads, event streams, tunnels and slow readers hold none.
type Gate struct {
	places  chan struct{} // one for each request in flight; those who wait are served in order
	queue   chan struct{} // one for each that waits
	timeout time.Duration

	notices          *notice.Limiter
	inFlight, queued *metrics.Gauge
	full, timedOut   *metrics.Counter
}

// NewGate returns a gate. MaxInFlight must be positive.
func NewGate(s config.Shedding, log *slog.Logger, registry *metrics.Registry) *Gate {
	shed := registry.Counter("proxy_overload_rejected_total",
		"Requests answered 503 for want of a place.", "reason")
	return &Gate{
		places: make(chan struct{}, s.MaxInFlight), queue: make(chan struct{}, s.MaxQueued),
		timeout:  s.QueueTimeout,
		notices:  notice.NewLimiter(log, 10*time.Second),
		inFlight: registry.Gauge("proxy_overload_in_flight", "Requests that hold a place."),
		queued:   registry.Gauge("proxy_overload_queued", "Requests that wait for a place."),
		full:     shed.With("queue_full"), timedOut: shed.With("queue_timeout"),
	}
}

// Stage is the gate as an [exchange.Stage].
func (g *Gate) Stage(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		select {
		case g.places <- struct{}{}:
		default:
			if failure := g.wait(r); failure != nil {
				w.Header().Set("Retry-After", "1")
				reply.Fail(w, r, failure)
				return
			}
		}
		g.inFlight.Add(1)
		p := &place{gate: g}
		defer p.free()
		exchange.Of(r).Response.Edit(p)
		if isStream(r) {
			defer time.AfterFunc(streamLease, p.free).Stop()
		}
		next.ServeHTTP(w, r)
	})
}

// wait queues for a place, and returns nil once it has one.
func (g *Gate) wait(r *http.Request) *exchange.Failure {
	select {
	case g.queue <- struct{}{}:
	default:
		return g.shed(g.full, errQueueFull)
	}
	g.queued.Add(1)
	defer func() {
		g.queued.Add(-1)
		<-g.queue
	}()
	select {
	case g.places <- struct{}{}:
		return nil
	case <-time.After(g.timeout):
		return g.shed(g.timedOut, errQueueTimeout)
	case <-r.Context().Done():
		return &exchange.Failure{Cause: exchange.ClientLeft, Err: r.Context().Err()}
	}
}

func (g *Gate) shed(count *metrics.Counter, why error) *exchange.Failure {
	count.Inc()
	g.notices.Log(slog.LevelWarn, "shed", "requests are turned away, since max_in_flight is reached",
		slog.String("event", "overload.shed"), slog.Int("max_in_flight", cap(g.places)))
	return exchange.Refusal(http.StatusServiceUnavailable, Overloaded, why)
}

// A place is one request's share of a gate.
type place struct {
	gate  *Gate
	freed atomic.Bool
}

// EditHeader implements [exchange.HeaderEditor], only to learn that the response begins.
func (p *place) EditHeader(*exchange.Exchange, int, http.Header) { p.free() }

func (p *place) free() {
	if !p.freed.Swap(true) {
		p.gate.inFlight.Add(-1)
		<-p.gate.places
	}
}

// isStream reports whether r's body is a series of messages, with pauses of any length.
func isStream(r *http.Request) bool {
	if r.ContentLength >= 0 {
		return false
	}
	kind := strings.ToLower(r.Header.Get("Content-Type"))
	for _, prefix := range [...]string{
		"application/grpc", "application/connect+", "application/x-ndjson", "text/event-stream",
	} {
		if strings.HasPrefix(kind, prefix) {
			return true
		}
	}
	return false
}
