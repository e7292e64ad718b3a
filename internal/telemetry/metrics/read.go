package metrics

import (
	"math"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	dto "github.com/prometheus/client_model/go"
)

// Handler serves the metrics, with those of the Go runtime and of the process.
func (r *Registry) Handler() http.Handler {
	process := prometheus.NewRegistry()
	process.MustRegister(collectors.NewGoCollector(),
		collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return promhttp.HandlerFor(prometheus.Gatherers{r.prometheus, process},
		promhttp.HandlerOpts{ErrorHandling: promhttp.ContinueOnError})
}

// Labels holds the values of a series' labels, by name.
type Labels = map[string]string

// CounterFunc adds a series that is counted elsewhere, and read at each scrape. Call it once for
// each name and labels.
func (r *Registry) CounterFunc(name, help string, labels Labels, read func() uint64) {
	if r != nil {
		opts := prometheus.CounterOpts{Name: name, Help: help, ConstLabels: labels}
		r.prometheus.MustRegister(prometheus.NewCounterFunc(opts, func() float64 { return float64(read()) }))
	}
}

// A Sample is the state of one series.
type Sample struct {
	Labels Labels
	// Value is that of a counter or gauge, or the number of a latency's observations.
	Value float64

	buckets []*dto.Bucket
}

// Read returns the series of the named metric, in no order.
func (r *Registry) Read(name string) []Sample {
	if r == nil {
		return nil
	}
	r.mu.Lock()
	c := r.families[name]
	r.mu.Unlock()
	if c == nil {
		return nil
	}
	return samples(c)
}

// Sum adds up the series of the named metric, by the values of one label.
func (r *Registry) Sum(name, label string) map[string]int64 {
	sums := map[string]int64{}
	for _, s := range r.Read(name) {
		sums[s.Labels[label]] += int64(s.Value)
	}
	return sums
}

// Forget removes the series that gone picks. A metric that has used one goes on counting unseen, so
// pick only those whose owner is gone.
func (r *Registry) Forget(gone func(Labels) bool) {
	if r == nil {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, c := range r.families {
		for _, s := range samples(c) {
			if gone(s.Labels) {
				c.Delete(s.Labels)
			}
		}
	}
}

func samples(c prometheus.Collector) []Sample {
	collected := make(chan prometheus.Metric, 64)
	go func() {
		defer close(collected)
		c.Collect(collected)
	}()
	var all []Sample
	for metric := range collected {
		var m dto.Metric
		if metric.Write(&m) != nil {
			continue
		}
		s := Sample{Labels: Labels{}, buckets: m.GetHistogram().GetBucket()}
		// A series is of one kind, and reads as zero for the others.
		s.Value = m.GetCounter().GetValue() + m.GetGauge().GetValue() +
			float64(m.GetHistogram().GetSampleCount())
		for _, label := range m.GetLabel() {
			s.Labels[label.GetName()] = label.GetValue()
		}
		all = append(all, s)
	}
	return all
}

// Quantile estimates the duration that the share q of a latency's observations stayed under, as
// Prometheus does: they are taken to be spread evenly within a bucket.
func (s Sample) Quantile(q float64) time.Duration {
	rank := q * s.Value
	var seconds, below float64
	for _, b := range s.buckets {
		count := float64(b.GetCumulativeCount())
		if count >= rank && count > below {
			seconds += (b.GetUpperBound() - seconds) * (rank - below) / (count - below)
			break
		}
		seconds, below = b.GetUpperBound(), count
	}
	return time.Duration(math.Round(seconds * float64(time.Second)))
}
