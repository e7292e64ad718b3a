package exchange

import (
	"context"
	"sync/atomic"
	"time"
)

// Handshakes adds up the time of the TLS handshakes that a request's attempts make. Dials run on
// goroutines of their own, and may outlast the exchange, so it is not a field of that.
type Handshakes struct{ total atomic.Int64 }

type handshakesKey struct{}

// TimeHandshakes returns a context whose handshakes are timed.
func TimeHandshakes(ctx context.Context) (context.Context, *Handshakes) {
	h := new(Handshakes)
	return context.WithValue(ctx, handshakesKey{}, h), h
}

// NoteHandshake records one that began at start and has just ended, if ctx asks for that.
func NoteHandshake(ctx context.Context, start time.Time) {
	if h, ok := ctx.Value(handshakesKey{}).(*Handshakes); ok {
		h.total.Add(int64(time.Since(start)))
	}
}

// Total returns the time so far.
func (h *Handshakes) Total() time.Duration { return time.Duration(h.total.Load()) }
