package sink

import (
	"log/slog"
	"sync"
	"sync/atomic"
	"time"
)

const (
	firstReport = time.Second      // from a drop to its report, to gather the burst
	reportEvery = 10 * time.Second // between reports while drops go on
	reportWait  = time.Second      // how long close waits for the last report
)

// drops counts lost entries. It reports them from a goroutine of its own, because the log may lead
// into the same stuck pipe as the entries.
type drops struct {
	log   *slog.Logger
	total atomic.Uint64

	mu       sync.Mutex
	reported uint64
	cause    error
	timer    *time.Timer // nil while there is nothing to report
	closed   bool
}

func (d *drops) add(n int, cause error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.total.Add(uint64(n)) //nolint:gosec // a count of entries
	d.cause = cause
	if d.timer == nil && !d.closed {
		d.timer = time.AfterFunc(firstReport, d.tick)
	}
}

func (d *drops) tick() {
	reported := d.report()
	d.mu.Lock()
	defer d.mu.Unlock()
	d.timer = nil
	if (reported || d.total.Load() > d.reported) && !d.closed {
		d.timer = time.AfterFunc(reportEvery, d.tick)
	}
}

// report logs the drops since the last report, and says whether there were any.
func (d *drops) report() bool {
	d.mu.Lock()
	total := d.total.Load()
	fresh, cause := total-d.reported, d.cause
	d.reported = total
	d.mu.Unlock()
	if fresh > 0 {
		d.log.Warn("log entries were dropped", "dropped", fresh, "total", total, "cause", cause)
	}
	return fresh > 0
}

func (d *drops) close() {
	d.mu.Lock()
	d.closed = true
	if d.timer != nil {
		d.timer.Stop()
	}
	d.mu.Unlock()

	done := make(chan struct{})
	go func() {
		defer close(done)
		d.report()
	}()
	select {
	case <-done:
	case <-time.After(reportWait):
	}
}
