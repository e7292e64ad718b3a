package config

import (
	"fmt"
	"strconv"
	"time"
)

// Retry says when a request is sent again.
type Retry struct {
	// MaxAttempts counts the first attempt too, so 1 turns retries off.
	MaxAttempts int
	// The first retry waits InitialBackoff, and each later one Multiplier times longer, up to
	// MaxBackoff.
	InitialBackoff time.Duration
	MaxBackoff     time.Duration
	Multiplier     float64
	// Methods may be retried. They are in upper case.
	Methods []string
	// Statuses are the answers that cause a retry.
	Statuses []StatusRange
	// OnTransportErrors also retries failed and broken connections, but not timeouts.
	OnTransportErrors bool
	// BodyBufferBytes is the largest request body kept for a retry.
	BodyBufferBytes int64
}

// A StatusRange is the HTTP statuses from First to Last, both included.
type StatusRange struct{ First, Last int }

// Contains reports whether status lies in the range.
func (r StatusRange) Contains(status int) bool { return r.First <= status && status <= r.Last }

// String returns the range as it is written in a setting: 500, or 502-504.
func (r StatusRange) String() string {
	if r.First == r.Last {
		return strconv.Itoa(r.First)
	}
	return fmt.Sprintf("%d-%d", r.First, r.Last)
}
