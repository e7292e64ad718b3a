package pool

import (
	"time"

	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/telemetry/metrics"
)

type poolMeters struct {
	selects, selectFailures *metrics.Counter
	selectLatency           *metrics.Latency
}

func newPoolMeters(r *metrics.Registry, id string, strategy config.Strategy) poolMeters {
	return poolMeters{
		selects: r.Counter("loadbalancer_selects", "Backends picked.",
			"pool_id", "strategy").With(id, string(strategy)),
		selectFailures: r.Counter("loadbalancer_select_failures", "Requests for which no backend was found.",
			"pool_id", "reason").With(id, string(NoBackend)),
		selectLatency: r.Latency("loadbalancer_select_latency", "Time to pick a backend, for a sample of picks.",
			"pool_id").With(id),
	}
}

// backendMeters call an attempt a connection, whether or not it had one to itself.
type backendMeters struct {
	opened, closed, sent, received *metrics.Counter
	active                         *metrics.Gauge
	duration                       *metrics.Latency
}

func newBackendMeters(r *metrics.Registry, pool, backend string) backendMeters {
	counter := func(name, help string) *metrics.Counter {
		return r.Counter(name, help, "pool_id", "backend_id").With(pool, backend)
	}
	return backendMeters{
		opened:   counter("loadbalancer_connections_opened", "Attempts begun."),
		closed:   counter("loadbalancer_connections_closed", "Attempts ended."),
		sent:     counter("loadbalancer_bytes_sent", "Bytes sent in tunnels and in bodies of known length."),
		received: counter("loadbalancer_bytes_recv", "Bytes received in tunnels and bodies."),
		active: r.Gauge("loadbalancer_active_connections", "Attempts under way.",
			"pool_id", "backend_id").With(pool, backend),
		duration: r.Latency("loadbalancer_connection_duration", "Time from an attempt's start to its body's end.",
			"pool_id", "backend_id").With(pool, backend),
	}
}

func (m *backendMeters) begin() {
	m.opened.Inc()
	m.active.Add(1)
}

func (m *backendMeters) end(took time.Duration, received int64) {
	m.closed.Inc()
	m.active.Add(-1)
	m.duration.Observe(took)
	m.received.Add(received)
}
