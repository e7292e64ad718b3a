// Package notice keeps a message that could come with every request from flooding the log.
package notice

import (
	"context"
	"log/slog"
	"sync"
	"time"
)

// A Limiter logs each kind of message at most once in an interval, and says how many it held back.
// Kinds must come from a bounded set, never from traffic.
type Limiter struct {
	log      *slog.Logger
	interval time.Duration

	mu    sync.Mutex
	kinds map[string]history
}

type history struct {
	last time.Time
	held int
}

// NewLimiter returns a limiter that writes to log.
func NewLimiter(log *slog.Logger, interval time.Duration) *Limiter {
	return &Limiter{log: log, interval: interval, kinds: map[string]history{}}
}

// Log logs a message, unless one of its kind was logged within the interval.
func (l *Limiter) Log(level slog.Level, kind, message string, attrs ...slog.Attr) {
	l.mu.Lock()
	h := l.kinds[kind]
	if time.Since(h.last) < l.interval {
		h.held++
		l.kinds[kind] = h
		l.mu.Unlock()
		return
	}
	l.kinds[kind] = history{last: time.Now()}
	l.mu.Unlock()

	if h.held > 0 {
		attrs = append(attrs, slog.Int("suppressed", h.held))
	}
	l.log.LogAttrs(context.Background(), level, message, attrs...)
}
