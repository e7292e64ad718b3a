// Package outlier ejects, for a growing time, the backends that fail more than their peers.
package outlier

import (
	"log/slog"
	"math"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/pool"
	"github.com/awsutils/cwproxy/internal/telemetry/metrics"
)

// A Reason says which rule ejected a backend.
type Reason string

// The reasons.
const (
	Consecutive5xx     Reason = "consecutive_5xx"
	ConsecutiveGateway Reason = "consecutive_gateway"
	ConsecutiveLocal   Reason = "consecutive_local"
	SuccessRate        Reason = "success_rate"
	FailurePercentage  Reason = "failure_percentage"
)

// An Ejection is a backend's time out of its pool. The zero value is none.
type Ejection struct {
	Reason Reason
	// Count is 1 for a first ejection, and one more for each relapse.
	Count int
	Until time.Time
}

// A Detector is the [pool.Monitor] that finds one pool's outliers.
type Detector struct {
	pool     *pool.Pool
	settings config.Outliers

	log                                  *slog.Logger
	ejections, readmissions, unejections *metrics.Counter

	mu      sync.Mutex // also over the hosts' fields, except for their streaks
	hosts   map[*pool.Backend]*host
	ejected int
	sweeper *time.Timer // runs while there are hosts
}

// New returns a detector for p, to be given to it as a monitor.
func New(p *pool.Pool, settings config.Outliers, log *slog.Logger, r *metrics.Registry) *Detector {
	return &Detector{
		pool: p, settings: settings, hosts: map[*pool.Backend]*host{},
		log: log.With("event", "loadbalancer", "pool_id", p.ID),
		ejections: r.Counter("loadbalancer_outlier_ejections", "Backends ejected.",
			"pool_id", "backend_id", "reason"),
		readmissions: r.Counter("loadbalancer_outlier_readmissions", "Ejections that ran out.",
			"pool_id", "backend_id"),
		unejections: r.Counter("loadbalancer_outlier_manual_uneject", "Ejections ended by an operator.",
			"pool_id", "backend_id"),
	}
}

// Pool returns the pool that the detector looks after.
func (d *Detector) Pool() *pool.Pool { return d.pool }

// Watch implements [pool.Monitor].
func (d *Detector) Watch(backend *pool.Backend) pool.Watch {
	d.mu.Lock()
	defer d.mu.Unlock()
	if len(d.hosts) == 0 {
		d.sweeper = time.AfterFunc(d.settings.Interval, d.sweep)
	}
	h := &host{detector: d, backend: backend}
	h.restart()
	d.hosts[backend] = h
	return h
}

// canSpare reports whether h may be ejected: one always may, but never the last in rotation.
func (d *Detector) canSpare(h *host) bool {
	others := d.pool.Active()
	if h.backend.Holds() == 0 {
		others--
	}
	return d.hosts[h.backend] == h && !h.isEjected() && others > 0 && d.ejected < d.maxEjected()
}

func (d *Detector) maxEjected() int {
	return min(max(1, len(d.hosts)*d.settings.MaxEjectedPercent/100), len(d.hosts)-1)
}

// eject ejects h if it can be spared. Its record is clean once it has been back for as long as the
// longest ejection.
func (d *Detector) eject(h *host, reason Reason) {
	if !d.canSpare(h) {
		return
	}
	count := h.count + 1
	if time.Since(h.returned) > d.settings.MaxEjection {
		count = 1
	}
	length := min(math.Ldexp(float64(d.settings.BaseEjection), count-1), float64(d.settings.MaxEjection))
	length *= 1 + rand.Float64()*float64(d.settings.JitterPercent)/100
	h.enter(Ejection{reason, count, time.Now().Add(time.Duration(length))})
	h.noteFinding()
}

func (d *Detector) readmit(h *host) {
	h.enter(Ejection{})
	d.readmissions.With(d.pool.ID, h.backend.ID).Inc()
	d.log.Info("backend re-admitted after ejection period", "backend_id", h.backend.ID, "total_ejections", h.total)
}

// Uneject takes a backend back at once, with a clean record.
func (d *Detector) Uneject(backend *pool.Backend) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if h := d.hosts[backend]; h != nil && h.isEjected() {
		h.enter(Ejection{})
		h.count = 0
		d.unejections.With(d.pool.ID, backend.ID).Inc()
		d.log.Info("backend manually un-ejected", "backend_id", backend.ID)
	}
}

// Impose begins, changes or, with the zero value, ends an ejection that was decided elsewhere. The
// limits on ejected backends still hold.
func (d *Detector) Impose(backend *pool.Backend, e Ejection) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if h := d.hosts[backend]; h != nil && (h.isEjected() || e.Reason != "" && d.canSpare(h)) {
		h.enter(e)
	}
}

// A Status describes a backend. Its failure rate is that of the present interval, or of the one in
// which it was ejected.
type Status struct {
	Pool         string     `json:"pool"`
	Backend      string     `json:"backend"`
	State        string     `json:"state"`
	FailureRate  float64    `json:"failure_rate"`
	Ejections    int        `json:"ejections"`
	Reason       Reason     `json:"reason,omitempty"`
	EjectedUntil *time.Time `json:"ejected_until,omitempty"`
}

// Backends describes every backend.
func (d *Detector) Backends() (all []Status) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, backend := range d.pool.Backends() {
		h := d.hosts[backend]
		if h == nil {
			continue
		}
		s := Status{Pool: d.pool.ID, Backend: backend.ID, State: "normal", Ejections: h.total}
		if h.isEjected() {
			s.State, s.Reason, s.EjectedUntil = "ejected", h.ejection.Reason, new(h.ejection.Until.UTC().Round(time.Second))
		} else {
			h.measure()
		}
		s.FailureRate = math.Round(h.failureRate()*1000) / 1000
		all = append(all, s)
	}
	return all
}
