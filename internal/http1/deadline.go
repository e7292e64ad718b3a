package http1

import (
	"sync"
	"time"
)

// epoch is the origin of [now]. Reading only the monotonic clock costs half of time.Now.
var epoch = time.Now()

func now() time.Duration { return time.Since(epoch) }

// longAgo is a deadline that ends a blocked read or write at once.
var longAgo = time.Unix(1, 0)

// A deadline is one direction's deadline on a connection. Moving a deadline moves a runtime timer,
// so it is set a little late and left alone while it is still good: a busy connection then moves
// it a few times a second, not at each read.
type deadline struct {
	set func(time.Time) error

	mu     sync.Mutex
	at     time.Duration // on the clock of now; 0 is none
	pinned bool
}

// extend allows at least timeout from now, and up to a sixteenth more, though at least 25 ms and
// at most a second more. A timeout of 0 is no limit. It returns the time it took for now.
func (d *deadline) extend(timeout time.Duration) time.Duration {
	t := now()
	slack := min(max(timeout/16, 25*time.Millisecond), time.Second)
	d.mu.Lock()
	switch earliest := t + timeout; {
	case d.pinned:
	case timeout == 0:
		d.clear()
	case d.at < earliest || d.at > earliest+slack:
		d.at = earliest.Truncate(slack) + slack // on a grid, so that stale timers fire in one wake-up
		_ = d.set(epoch.Add(d.at))              // a closed connection reports itself at its next use
	}
	d.mu.Unlock()
	return t
}

// pin sets the deadline to t and keeps extend from moving it, until unpin. Any goroutine may call it.
func (d *deadline) pin(t time.Time) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.pinned, d.at = true, -1
	_ = d.set(t)
}

func (d *deadline) unpin() {
	d.mu.Lock()
	if d.pinned {
		d.pinned = false
		d.clear()
	}
	d.mu.Unlock()
}

func (d *deadline) clear() {
	if d.at != 0 {
		d.at = 0
		_ = d.set(time.Time{})
	}
}
