// Package breaker stops the requests to a backend that fails or slows down, and lets a few trials
// find out when it has recovered.
package breaker

import (
	"log/slog"
	"sync"
	"time"

	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/pool"
	"github.com/awsutils/cwproxy/internal/telemetry/metrics"
	"github.com/awsutils/cwproxy/internal/telemetry/notice"
	"github.com/awsutils/cwproxy/internal/transport"
)

// Options configure a [Breaker].
type Options struct {
	Settings config.Breaker
	// Link decides which protocols a backend can be reached by.
	Link    config.Link
	Log     *slog.Logger
	Metrics *metrics.Registry
}

// A Breaker is the [pool.Monitor] that holds the circuits of one pool's backends.
type Breaker struct {
	pool      *pool.Pool
	settings  config.Breaker
	link      config.Link
	condition condition

	log             *slog.Logger
	notices         *notice.Limiter
	changes, resets *metrics.Counter

	mu     sync.RWMutex // taken before a panel's
	panels map[*pool.Backend]*panel
}

// New returns a breaker for p, to be given to it as a monitor.
func New(p *pool.Pool, opts Options) (*Breaker, error) {
	condition, err := newCondition(&opts.Settings)
	if err != nil {
		return nil, err
	}
	log := opts.Log.With("event", "loadbalancer", "pool_id", p.ID)
	return &Breaker{
		pool: p, settings: opts.Settings, link: opts.Link, condition: condition,
		log: log, notices: notice.NewLimiter(log, time.Minute),
		changes: opts.Metrics.Counter("loadbalancer_circuit_state_changes", "Changes of a circuit's state.",
			"pool_id", "backend_id", "from_state", "to_state", "protocol"),
		resets: opts.Metrics.Counter("loadbalancer_circuit_resets", "Circuits closed by an operator.",
			"pool_id", "backend_id"),
		panels: map[*pool.Backend]*panel{},
	}, nil
}

// Pool returns the pool that the breaker looks after.
func (b *Breaker) Pool() *pool.Pool { return b.pool }

// Watch implements [pool.Monitor].
func (b *Breaker) Watch(backend *pool.Backend) pool.Watch {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.panels[backend] = newPanel(b, backend)
	return b.panels[backend]
}

// visit calls f, under the panel's lock, for each circuit that a backend uses.
func (b *Breaker) visit(backend *pool.Backend, f func(*circuit)) {
	b.mu.RLock()
	defer b.mu.RUnlock()
	if p := b.panels[backend]; p != nil {
		p.mu.Lock()
		defer p.mu.Unlock()
		for _, c := range p.circuits {
			if c != nil && c.used {
				f(c)
			}
		}
	}
}

// Reset closes a backend's circuits and empties their windows. by says who asked, for the log.
func (b *Breaker) Reset(backend *pool.Backend, by string) {
	b.visit(backend, func(c *circuit) { c.enter(Closed, "") })
	b.resets.With(b.pool.ID, backend.ID).Inc()
	b.log.Info("circuit breaker reset", "backend_id", backend.ID, "reset_by", by)
}

// Impose puts a circuit in a state that was decided elsewhere, from which it goes on as usual. The
// protocol is [transport.Any] unless there is a circuit for each.
func (b *Breaker) Impose(backend *pool.Backend, protocol transport.Protocol, state State, why string) {
	b.mu.RLock()
	defer b.mu.RUnlock()
	p := b.panels[backend]
	if p == nil || protocol < transport.Any || protocol > transport.HTTP3 {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if c := p.circuits[protocol]; c != nil && c.state() != state {
		c.used, c.imposed = true, true
		c.enter(state, why)
	}
}

// A Status describes a circuit. While it is not closed, the figures are those that opened it.
type Status struct {
	Pool          string     `json:"pool"`
	Backend       string     `json:"backend"`
	Protocol      string     `json:"protocol,omitempty"`
	State         string     `json:"state"`
	Requests      int        `json:"requests"`
	ErrorRatio    float64    `json:"error_ratio"`
	TripCondition string     `json:"trip_condition,omitempty"`
	OpenUntil     *time.Time `json:"open_until,omitempty"`
}

// Circuits describes every circuit in use.
func (b *Breaker) Circuits() (all []Status) {
	for _, backend := range b.pool.Backends() {
		b.visit(backend, func(c *circuit) { all = append(all, c.status()) })
	}
	return all
}

// tripped reports whether any circuit is not closed.
func (b *Breaker) tripped() bool {
	b.mu.RLock()
	defer b.mu.RUnlock()
	for _, p := range b.panels {
		for _, c := range p.circuits {
			if c != nil && c.state() != Closed {
				return true
			}
		}
	}
	return false
}
