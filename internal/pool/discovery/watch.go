// Package discovery finds a pool's backends in DNS or Consul, and follows their changes.
package discovery

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/awsutils/cwproxy/internal/telemetry/metrics"
)

const (
	maxTargets    = 4096
	maxBackoff    = 5 * time.Minute
	firstRetry    = 500 * time.Millisecond // while nothing has been found
	lookUpTimeout = 30 * time.Second
	patience      = 3 * time.Second // for the first look-up: enough to pass over one dead resolver
)

var errEmpty = errors.New("no backend was found")

// A Target is a backend that was found.
type Target struct {
	Scheme  string
	Host    string // for TLS and the Host header; it may have a port
	Address string // the host and port to connect to
	Weight  int
	Backup  bool
}

// A Source is a place to look for backends.
type Source struct {
	Kind     string // "DNS" or "Consul"
	Name     string
	Identity string // the same for sources that find the same backends
	Interval time.Duration
	Find     func(context.Context) ([]Target, error)
}

// Status is how a source has fared.
type Status struct {
	Targets   []Target // the last good set, in order of address
	Failures  int      // in a row
	LastError error
	Succeeded time.Time
	Next      time.Time
}

// A Watcher keeps the last good set of one source. Making one starts nothing.
type Watcher struct {
	Pool string
	Source

	log               *slog.Logger
	failures, updates *metrics.Counter
	tried             chan struct{}      // closed by the first look-up
	forced            chan chan struct{} // each is closed by the look-up that it asks for
	stop              context.CancelFunc
	done              chan struct{}
	started           time.Time

	mu      sync.Mutex
	status  Status
	changed func()
}

// Watch returns a watcher of a pool's source.
func Watch(pool string, source Source, log *slog.Logger, registry *metrics.Registry) *Watcher {
	return &Watcher{
		Pool: pool, Source: source,
		log: log.With("event", "loadbalancer", "pool_id", pool, "hostname", source.Name),
		failures: registry.Counter("loadbalancer_dns_discovery_failures",
			"Look-ups of backends that failed or found none.", "pool_id", "hostname"),
		updates: registry.Counter("loadbalancer_dns_discovery_updates",
			"Look-ups that changed a pool's backends.", "pool_id", "hostname"),
		tried: make(chan struct{}), forced: make(chan chan struct{}), done: make(chan struct{}),
	}
}

// OnChange sets what is called after each change of the targets.
func (w *Watcher) OnChange(changed func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.changed = changed
}

// Status returns the present state. The caller must not change its targets.
func (w *Watcher) Status() Status {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.status
}

// Inherit takes over the last good set of a watcher that looks for the same backends, so that a
// change of settings during an outage does not empty the pool. It must come before Start.
func (w *Watcher) Inherit(from *Watcher) {
	if from.Pool == w.Pool && from.Identity == w.Identity {
		s := from.Status()
		w.status = Status{Targets: s.Targets, Succeeded: s.Succeeded}
	}
}

// Settle waits for the first look-up, but only within the first seconds after Start.
func (w *Watcher) Settle() {
	select {
	case <-w.tried:
	case <-time.After(patience - time.Since(w.started)):
	}
}

// Start begins the look-ups.
func (w *Watcher) Start() {
	w.failures, w.updates = w.failures.With(w.Pool, w.Name), w.updates.With(w.Pool, w.Name)
	w.log.Info(w.Kind+" discovery enabled", "refresh", w.Interval.String())
	ctx, stop := context.WithCancel(context.Background())
	w.stop, w.started = stop, time.Now()
	go w.run(ctx)
}

// Close ends them.
func (w *Watcher) Close() {
	w.stop()
	<-w.done
	w.log.Info(w.Kind + " discovery disabled")
}

// Refresh makes a look-up now, whatever the backoff, and waits for its end.
func (w *Watcher) Refresh(ctx context.Context) {
	ended := make(chan struct{})
	select {
	case w.forced <- ended:
	case <-w.done:
		return
	case <-ctx.Done():
	}
	select {
	case <-ended:
	case <-ctx.Done():
	}
}

func (w *Watcher) run(ctx context.Context) {
	defer close(w.done)
	for waiting := w.tried; ctx.Err() == nil || waiting != nil; {
		pause := w.lookUp(ctx)
		if waiting != nil {
			close(waiting)
			waiting = nil
		}
		select {
		case <-time.After(pause):
		case waiting = <-w.forced:
		case <-ctx.Done():
		}
	}
}

// lookUp returns the time until the next.
func (w *Watcher) lookUp(ctx context.Context) time.Duration {
	limited, cancel := context.WithTimeout(ctx, lookUpTimeout)
	defer cancel()
	found, err := w.Find(limited)
	if ctx.Err() != nil {
		return 0
	}
	if err == nil && len(found) == 0 {
		err = errEmpty
	}
	before := w.Status()
	after := Status{Targets: w.tidy(found), Succeeded: time.Now()}
	if err != nil {
		after, after.Failures, after.LastError = before, before.Failures+1, err
		w.reportFailure(err)
	}
	pause := w.pause(after)
	after.Next = time.Now().Add(pause)

	w.mu.Lock()
	w.status = after
	changed := w.changed
	w.mu.Unlock()
	if !slices.Equal(before.Targets, after.Targets) {
		w.reportChange(before.Targets, after.Targets)
		if changed != nil {
			changed()
		}
	}
	return pause
}

// tidy sorts the targets, so that a server that rotates its answers changes nothing. Of those with
// one address it keeps the most preferred.
func (w *Watcher) tidy(found []Target) []Target {
	rank := map[bool]int{true: 1}
	slices.SortFunc(found, func(a, b Target) int {
		return cmp.Or(cmp.Compare(a.Address, b.Address), rank[a.Backup]-rank[b.Backup],
			b.Weight-a.Weight, cmp.Compare(a.Host, b.Host))
	})
	found = slices.CompactFunc(found, func(a, b Target) bool { return a.Address == b.Address })
	if len(found) > maxTargets {
		w.log.Warn(w.Kind+" discovery found too many backends", "found", len(found), "kept", maxTargets)
	}
	return found[:min(len(found), maxTargets)]
}

// pause doubles with each failure. A pool with nothing to serve from begins with short pauses.
func (w *Watcher) pause(s Status) time.Duration {
	pause := w.Interval
	if len(s.Targets) == 0 {
		pause = min(pause, firstRetry)
	}
	for i := 1; i < s.Failures && pause < maxBackoff; i++ {
		pause *= 2
	}
	if s.Failures > 0 {
		pause = min(pause, maxBackoff)
	}
	return pause - rand.N(pause/10+1) //nolint:gosec // spreads the look-ups of many pools
}

func (w *Watcher) reportFailure(err error) {
	w.failures.Inc()
	if errors.Is(err, errEmpty) {
		w.log.Warn(w.Kind + " discovery returned no IPs")
	} else {
		w.log.Warn(w.Kind+" discovery resolution failed", "error", err.Error())
	}
}

func (w *Watcher) reportChange(before, after []Target) {
	kept := 0
	for _, t := range after {
		if _, ok := slices.BinarySearchFunc(before, t.Address, func(t Target, address string) int {
			return cmp.Compare(t.Address, address)
		}); ok {
			kept++
		}
	}
	w.updates.Inc()
	w.log.Info(w.Kind+" discovery updated backends",
		"total_ips", len(after), "added", len(after)-kept, "removed", len(before)-kept)
}
