package app

import (
	"fmt"
	"net/http"
	"slices"

	"github.com/awsutils/cwproxy/internal/admin"
	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/live"
	"github.com/awsutils/cwproxy/internal/pool"
	"github.com/awsutils/cwproxy/internal/pool/breaker"
	"github.com/awsutils/cwproxy/internal/pool/outlier"
)

func (b *builder) breaker(plan *poolPlan) error {
	settings, link := plan.settings.Breaker, plan.settings.Link
	if !settings.On() {
		return nil
	}
	key := "breaker " + config.Fingerprint(settings,
		link.GRPC, link.EnableHTTP3, link.ProtocolPreference, link.ProxyProtocol)
	monitor, err := addMonitor(b, plan, key, func() (*breaker.Breaker, error) {
		return breaker.New(plan.pool, breaker.Options{Settings: *settings, Link: link, Log: b.log, Metrics: b.metrics})
	})
	if err != nil {
		return fmt.Errorf("circuit breaker: %w", err)
	}
	var standIn http.RoundTripper
	if name := settings.Fallback(); name != "" {
		id, fallback := b.cfg.PoolOf(&config.Route{PoolName: name})
		if standIn, err = b.pool(plan.route, id, fallback); err != nil {
			return fmt.Errorf("fallback pool %q: %w", name, err)
		}
	}
	plan.lastResort = breaker.NewFallback(monitor, standIn, b.log, b.metrics)
	return nil
}

func (b *builder) outliers(plan *poolPlan) error {
	settings := plan.settings.Outliers
	if !settings.On() {
		return nil
	}
	_, err := addMonitor(b, plan, "outliers "+config.Fingerprint(settings), func() (*outlier.Detector, error) {
		return outlier.New(plan.pool, *settings, b.log, b.metrics), nil
	})
	return err
}

func (p *proxy) breakerEndpoints(api *admin.API) {
	api.Handle("GET /v1/circuits", listByPool(p, "circuits", monitorRows(p, (*breaker.Breaker).Circuits)))
	api.Handle("GET /v1/outliers", listByPool(p, "outliers", monitorRows(p, (*outlier.Detector).Backends)))
	api.Handle("POST /v1/circuits/reset", func(w http.ResponseWriter, r *http.Request) {
		if monitor, backend := monitoredBackend[*breaker.Breaker](p, w, r, "a circuit breaker"); backend != nil {
			monitor.Reset(backend, r.RemoteAddr)
			p.passOn(w, r, orderReset, backend)
		}
	})
	api.Handle("POST /v1/outliers/uneject", func(w http.ResponseWriter, r *http.Request) {
		if monitor, backend := monitoredBackend[*outlier.Detector](p, w, r, "outlier detection"); backend != nil {
			monitor.Uneject(backend)
			p.passOn(w, r, orderUneject, backend)
		}
	})
}

// A poolMonitor looks after one pool.
type poolMonitor interface{ Pool() *pool.Pool }

// monitorRows returns a function that gathers the rows of some pools' monitors of type M.
func monitorRows[M poolMonitor, Row any](p *proxy, read func(M) []Row) func([]*pool.Pool) []Row {
	return func(pools []*pool.Pool) []Row {
		rows := []Row{}
		for _, monitor := range live.All[M](&p.state) {
			if slices.Contains(pools, monitor.Pool()) {
				rows = append(rows, read(monitor)...)
			}
		}
		return rows
	}
}

// monitoredBackend returns the backend that a call's query names, and its pool's monitor of type M.
// If there is none, it answers the call and returns a nil backend.
func monitoredBackend[M poolMonitor](
	p *proxy, w http.ResponseWriter, r *http.Request, feature string,
) (monitor M, backend *pool.Backend) {
	query := r.URL.Query()
	if backend = p.findBackend(w, query.Get("pool"), query.Get("backend")); backend == nil {
		return monitor, nil
	}
	if m, ok := monitorOf[M](p, backend); ok {
		return m, backend
	}
	admin.Error(w, http.StatusNotFound, fmt.Sprintf("there is no pool %q with %s", query.Get("pool"), feature))
	return monitor, nil
}

// monitorOf returns the monitor of type M that looks after a backend.
func monitorOf[M poolMonitor](p *proxy, backend *pool.Backend) (none M, ok bool) {
	for _, m := range live.All[M](&p.state) {
		if m.Pool() == backend.Pool() {
			return m, true
		}
	}
	return none, false
}
