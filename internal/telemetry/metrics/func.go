package metrics

import "github.com/prometheus/client_golang/prometheus"

// GaugeFunc adds a gauge that is kept elsewhere. At each scrape, read calls set for each of its
// series, with the values of the labels. Call it once for each name.
func (r *Registry) GaugeFunc(name, help string, read func(set SetGauge), labels ...string) {
	if r == nil {
		return
	}
	desc := prometheus.NewDesc(name, help, labels, nil)
	r.prometheus.MustRegister(prometheus.CollectorFunc(func(out chan<- prometheus.Metric) {
		read(func(n int64, values ...string) {
			out <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, float64(n), values...)
		})
	}))
}

// SetGauge gives the value of one series.
type SetGauge = func(n int64, values ...string)
