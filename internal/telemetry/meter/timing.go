package meter

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/awsutils/cwproxy/internal/exchange"
)

// ServerTiming is the stage that tells the client where the time before the answer went.
func ServerTiming(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		x := exchange.Of(r)
		x.Response.Edit(timing{routed: time.Since(x.Start)})
		next.ServeHTTP(w, r)
	})
}

type timing struct{ routed time.Duration }

func (t timing) EditHeader(x *exchange.Exchange, status int, header http.Header) {
	part{"route", t.routed}.EditHeader(x, status, header)
	part{"total", time.Since(x.Start)}.EditHeader(x, status, header)
}

// A part is one entry of Server-Timing.
type part struct {
	name string
	took time.Duration
}

func (p part) EditHeader(_ *exchange.Exchange, _ int, header http.Header) {
	// The backend's own timings stay, in a slice that may be shared.
	header["Server-Timing"] = append(slices.Clip(header["Server-Timing"]),
		fmt.Sprintf("%s;dur=%.3f", p.name, milliseconds(p.took)))
}

// Timed returns stage with a part of Server-Timing of its own: the time until it passes a request
// on, or answers it.
func Timed(name string, stage exchange.Stage) exchange.Stage {
	return func(next http.Handler) http.Handler {
		key := &name // tells this stage's stopwatch from that of any other
		timed := stage(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if watch, ok := r.Context().Value(key).(*stopwatch); ok {
				watch.stop()
			}
			next.ServeHTTP(w, r)
		}))
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			watch := &stopwatch{part: part{name: name}, start: time.Now()}
			exchange.Of(r).Response.Edit(watch)
			timed.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), key, watch)))
		})
	}
}

// A stopwatch is a part that runs until it is stopped, or the answer is written.
type stopwatch struct {
	part
	start   time.Time
	stopped bool
}

func (s *stopwatch) stop() {
	if !s.stopped {
		s.took, s.stopped = time.Since(s.start), true
	}
}

func (s *stopwatch) EditHeader(x *exchange.Exchange, status int, header http.Header) {
	s.stop()
	s.part.EditHeader(x, status, header)
}

func milliseconds(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }
