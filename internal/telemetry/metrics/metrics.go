// Package metrics holds the Prometheus metrics. A nil [Registry] gives nil metrics, whose methods do
// nothing, so code counts without asking whether anybody is looking.
//
// Resolve labels with With when a stage is built, not for each request. A series appears when it is
// first used, so that ten thousand quiet routes cost little. Label values come from the config or
// from a fixed set, never from traffic.
package metrics

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
)

// A Registry holds the metrics of one process.
type Registry struct {
	prometheus *prometheus.Registry

	mu       sync.Mutex
	families map[string]vector
}

// A vector is all the series of one metric.
type vector interface {
	prometheus.Collector
	Delete(labels prometheus.Labels) bool
}

// NewRegistry returns an empty registry.
func NewRegistry() *Registry {
	return &Registry{prometheus: prometheus.NewRegistry(), families: map[string]vector{}}
}

// family returns the named collector, which it makes and registers the first time.
func family[C vector](r *Registry, name string, create func() C) C {
	r.mu.Lock()
	defer r.mu.Unlock()
	c, ok := r.families[name].(C)
	if !ok {
		c = create()
		r.prometheus.MustRegister(c)
		r.families[name] = c
	}
	return c
}

// A series is one labelled metric, made at its first use.
type series[M any] struct {
	create func(values ...string) M
	values []string
	metric atomic.Pointer[M]
}

func (s *series[M]) get() M {
	if m := s.metric.Load(); m != nil {
		return *m
	}
	m := s.create(s.values...)
	s.metric.Store(&m)
	return m
}

// A Counter only goes up.
type Counter struct{ series[prometheus.Counter] }

// Counter returns the named counter. If it has labels, give their values to With.
func (r *Registry) Counter(name, help string, labels ...string) *Counter {
	if r == nil {
		return nil
	}
	return &Counter{series[prometheus.Counter]{create: family(r, name, func() *prometheus.CounterVec {
		return prometheus.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, labels)
	}).WithLabelValues}}
}

// With returns the counter for the given label values.
func (c *Counter) With(values ...string) *Counter {
	if c == nil {
		return nil
	}
	return &Counter{series[prometheus.Counter]{create: c.create, values: values}}
}

// Inc adds one.
func (c *Counter) Inc() {
	if c != nil {
		c.get().Inc()
	}
}

// Add adds n, which must not be negative.
func (c *Counter) Add(n int64) {
	if c != nil {
		c.get().Add(float64(n))
	}
}

// A Gauge goes up and down.
type Gauge struct{ series[prometheus.Gauge] }

// Gauge returns the named gauge. If it has labels, give their values to With.
func (r *Registry) Gauge(name, help string, labels ...string) *Gauge {
	if r == nil {
		return nil
	}
	return &Gauge{series[prometheus.Gauge]{create: family(r, name, func() *prometheus.GaugeVec {
		return prometheus.NewGaugeVec(prometheus.GaugeOpts{Name: name, Help: help}, labels)
	}).WithLabelValues}}
}

// With returns the gauge for the given label values.
func (g *Gauge) With(values ...string) *Gauge {
	if g == nil {
		return nil
	}
	return &Gauge{series[prometheus.Gauge]{create: g.create, values: values}}
}

// Set sets the gauge.
func (g *Gauge) Set(n int64) {
	if g != nil {
		g.get().Set(float64(n))
	}
}

// Add adds n.
func (g *Gauge) Add(n int64) {
	if g != nil {
		g.get().Add(float64(n))
	}
}

// A Latency is a histogram of durations, in seconds.
type Latency struct{ series[prometheus.Observer] }

// Latency returns the named histogram. If it has labels, give their values to With.
func (r *Registry) Latency(name, help string, labels ...string) *Latency {
	if r == nil {
		return nil
	}
	return &Latency{series[prometheus.Observer]{create: family(r, name, func() *prometheus.HistogramVec {
		buckets := []float64{.0001, .00025, .0005, .001, .0025, .005, .01, .025, .05, .1, .25, .5, 1, 2.5, 5, 10, 30, 60}
		return prometheus.NewHistogramVec(prometheus.HistogramOpts{Name: name, Help: help, Buckets: buckets}, labels)
	}).WithLabelValues}}
}

// With returns the histogram for the given label values.
func (l *Latency) With(values ...string) *Latency {
	if l == nil {
		return nil
	}
	return &Latency{series[prometheus.Observer]{create: l.create, values: values}}
}

// Observe records one duration.
func (l *Latency) Observe(d time.Duration) {
	if l != nil {
		l.get().Observe(d.Seconds())
	}
}
