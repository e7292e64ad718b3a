package app

import (
	"reflect"
	"time"

	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/telemetry/metrics"
)

type reloadMetrics struct {
	attempts, results, skipped     *metrics.Counter
	added, removed, hashChanged    *metrics.Counter
	configured, changed, unchanged *metrics.Gauge
	duration                       *metrics.Latency
}

func newReloadMetrics(r *metrics.Registry) reloadMetrics {
	return reloadMetrics{
		attempts:    r.Counter("proxy_reload_attempts", "Reloads begun.", "trigger"),
		results:     r.Counter("proxy_reload_total", "Reloads done or failed.", "success", "reason"),
		skipped:     r.Counter("proxy_reload_skipped", "Reloads with nothing to do.", "reason"),
		added:       r.Counter("proxy_routes_added", "Routes that reloads brought."),
		removed:     r.Counter("proxy_routes_removed", "Routes that reloads took away."),
		hashChanged: r.Counter("proxy_config_hash_changed", "Reloads that changed a setting."),
		configured:  r.Gauge("proxy_routes_configured", "Routes in the current config."),
		changed:     r.Gauge("proxy_routes_changed", "Routes that the last reload altered."),
		unchanged:   r.Gauge("proxy_routes_unchanged", "Routes that the last reload left alone."),
		duration:    r.Latency("proxy_reload_duration", "Seconds that a reload took.", "success"),
	}
}

func (m *reloadMetrics) succeeded(took time.Duration, changed bool, routes routeCounts) {
	m.results.With("true", "").Inc()
	m.duration.With("true").Observe(took)
	if changed {
		m.hashChanged.Inc()
	}
	m.added.Add(routes.added)
	m.removed.Add(routes.removed)
	m.changed.Set(routes.changed)
	m.unchanged.Set(routes.unchanged)
}

// routeCounts says what a reload did to the routes, which it knows by what they match.
type routeCounts struct{ added, removed, changed, unchanged int64 }

func compareRoutes(old, next []config.Route) routeCounts {
	before := make(map[config.Match]*config.Route, len(old))
	for i := range old {
		before[old[i].Match] = &old[i]
	}
	var n routeCounts
	for i := range next {
		switch was, ok := before[next[i].Match]; {
		case !ok:
			n.added++
		case reflect.DeepEqual(was, &next[i]):
			n.unchanged++
		default:
			n.changed++
		}
		delete(before, next[i].Match)
	}
	n.removed = int64(len(before))
	return n
}
