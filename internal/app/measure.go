package app

import (
	"fmt"
	"log/slog"
	"net/http"
	"time"

	"github.com/awsutils/cwproxy/internal/admin"
	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/telemetry/meter"
	"github.com/awsutils/cwproxy/internal/telemetry/metrics"
)

// maxTrafficWindow bounds the time for which a call may watch the traffic.
const maxTrafficWindow = 30 * time.Second

func (b *builder) measure(route *config.Route) (exchange.Stage, error) {
	if b.metrics == nil {
		return nil, nil
	}
	return meter.New(b.metrics, meter.Options{Route: route.Name, Host: route.Host}), nil
}

func (b *builder) narrate(route *config.Route) (exchange.Stage, error) {
	if b.cfg.Service.LogLevel > slog.LevelDebug {
		return nil, nil
	}
	return meter.Narrate(b.log, route.Name), nil
}

func (b *builder) serverTiming(*config.Route) (exchange.Stage, error) {
	if !b.cfg.Service.Debug {
		return nil, nil
	}
	return meter.ServerTiming, nil
}

// timed gives the stage that build returns a part in Server-Timing.
func (b *builder) timed(
	part string, build func(*config.Route) (exchange.Stage, error),
) func(*config.Route) (exchange.Stage, error) {
	return func(route *config.Route) (exchange.Stage, error) {
		stage, err := build(route)
		if stage == nil || !b.cfg.Service.Debug {
			return stage, err
		}
		return meter.Timed(part, stage), err
	}
}

// timeBackend times the way to a route's backends, for the metrics and for Server-Timing.
func (b *builder) timeBackend(route *config.Route, next http.RoundTripper) http.RoundTripper {
	if b.metrics == nil && !b.cfg.Service.Debug {
		return next
	}
	return meter.Backend(b.metrics, route.Name, b.cfg.Service.Debug, next)
}

// forgetMetrics removes, on commit, the series of what the build leaves out.
func (b *builder) forgetMetrics() {
	old := b.current.Load()
	if b.metrics == nil || old == nil {
		return
	}
	b.live.OnCommit(func() {
		gone := seriesOwners(old.cfg)
		for owner := range seriesOwners(b.cfg) {
			delete(gone, owner)
		}
		if len(gone) == 0 {
			return
		}
		b.metrics.Forget(func(l metrics.Labels) bool {
			return gone[seriesOwner{route: l["app"], host: l["host"]}] ||
				gone[seriesOwner{route: l["app"]}] || gone[seriesOwner{route: l["mapping"]}] ||
				gone[seriesOwner{route: l["route"]}] || gone[seriesOwner{shadow: l["shadow_name"]}] ||
				gone[seriesOwner{route: l["app"], version: l["version"]}] ||
				gone[seriesOwner{pool: l["pool"]}] || gone[seriesOwner{pool: l["pool_id"]}]
		})
	})
}

// A seriesOwner is what labels can name: a route, a route on a host, a route's version, a pool
// or a shadow.
type seriesOwner struct {
	route, host, version, pool, shadow string
}

func seriesOwners(cfg *config.Config) map[seriesOwner]bool {
	owners := map[seriesOwner]bool{}
	for i := range cfg.Proxy.Routes {
		route := &cfg.Proxy.Routes[i]
		owners[seriesOwner{route: route.Name}] = true
		owners[seriesOwner{route: route.Name, host: route.Host}] = true
		for _, v := range cfg.VersionsOf(route) {
			owners[seriesOwner{route: route.Name, version: v.Label}] = true
		}
		owners[seriesOwner{shadow: route.Mirror}] = true
		for _, s := range route.Shadows {
			owners[seriesOwner{shadow: s.Name}] = true
		}
	}
	for id := range pools(cfg) {
		owners[seriesOwner{pool: id}] = true
	}
	delete(owners, seriesOwner{}) // which is what an absent label looks up
	return owners
}

func (p *proxy) metricsEndpoints(api *admin.API) {
	p.countDrops()
	p.measureCertificates()
	p.measureCluster()
	api.Handle("GET /v1/metrics", p.metrics.Handler().ServeHTTP)
	api.Handle("GET /v1/traffic", p.serveTraffic)
}

func (p *proxy) countDrops() {
	count := func(sink string, read func() uint64) {
		p.metrics.CounterFunc("proxy_log_entries_dropped_total", "Log entries that a sink lost.",
			metrics.Labels{"sink": sink}, read)
	}
	count("stdout", p.tel.stdout.Dropped)
	if cloud := p.tel.cloud; cloud != nil {
		count("cloudwatch_traffic", cloud.Traffic().Dropped)
		count("cloudwatch_health", cloud.Health().Dropped)
	}
}

func (p *proxy) serveTraffic(w http.ResponseWriter, r *http.Request) {
	var window time.Duration
	if text := r.URL.Query().Get("window"); text != "" {
		var err error
		if window, err = time.ParseDuration(text); err != nil || window < 0 || window > maxTrafficWindow {
			admin.Error(w, http.StatusBadRequest,
				fmt.Sprintf("window=%q: want a duration from 0s to %v", text, maxTrafficWindow))
			return
		}
	}
	routes := p.current.Load().cfg.Proxy.Routes
	names := make([]string, len(routes))
	for i := range routes {
		names[i] = routes[i].Name
	}
	admin.JSON(w, http.StatusOK, map[string][]meter.Traffic{
		"traffic": meter.Watch(r.Context(), p.metrics, names, window),
	})
}
