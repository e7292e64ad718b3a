package app

import (
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/awsutils/cwproxy/internal/admin"
	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/forward/split"
	"github.com/awsutils/cwproxy/internal/live"
	"github.com/awsutils/cwproxy/internal/pool"
)

// A keptSplit is a route's split, with the settings that it was made from.
type keptSplit struct {
	*split.Split
	opts        split.Options
	id          string // the same on every node that has these settings
	withdrawals *withdrawals
	state       *live.Registry
	stop        func()
}

// splitOf returns a route's split, or nil. Its counts and withdrawals last until the split's
// settings or backends change.
func (b *builder) splitOf(route *config.Route, versions []config.Version) *keptSplit {
	if versions == nil {
		return nil
	}
	opts := split.Options{Route: route.Name, Versions: versions, Metrics: b.metrics, Log: b.log}
	if route.Canary.On() {
		opts.Canary = *route.Canary
	}
	parts := []string{"split", route.ID, config.Fingerprint(opts.Canary)}
	for _, v := range versions {
		parts = append(parts, config.Fingerprint(v.PoolID, v.Weight, v.Pool.Backends, v.Pool.Site))
	}
	key := strings.Join(parts, " ")
	all := b.withdrawals()
	return live.KeepValue(b.live, key, func() *keptSplit {
		return &keptSplit{
			Split: split.New(opts), opts: opts, id: config.Fingerprint(key), withdrawals: all, state: &b.state,
		}
	})
}

func (b *builder) canary(route *config.Route) (exchange.Stage, error) {
	if s := b.splitOf(route, b.cfg.VersionsOf(route)); s != nil {
		return s.Stage, nil
	}
	return nil, nil
}

func (b *builder) split(route *config.Route) (http.RoundTripper, error) {
	versions := b.cfg.VersionsOf(route)
	if versions == nil {
		id, settings := b.cfg.PoolOf(route)
		way, err := b.toward(route, id, settings)
		if err != nil {
			return nil, err
		}
		return b.timeBackend(route, way), nil
	}
	ways := make([]http.RoundTripper, len(versions))
	for i, v := range versions {
		var err error
		if ways[i], err = b.toward(route, v.PoolID, v.Pool); err != nil {
			return nil, fmt.Errorf("version %q: %w", v.Label, err)
		}
	}
	return b.timeBackend(route, b.splitOf(route, versions).Dispatch(ways)), nil
}

// A versionView is one version of a route, as the admin API shows it.
type versionView struct {
	Route        string   `json:"route"`
	Mode         string   `json:"mode"`
	Version      string   `json:"version"`
	Weight       int      `json:"weight"`
	Withdrawn    bool     `json:"withdrawn,omitempty"`
	Guarded      bool     `json:"guarded,omitempty"`
	Sticky       string   `json:"sticky,omitempty"`
	Header       string   `json:"header,omitempty"`
	BypassGroups []string `json:"bypass_groups,omitempty"`
	Pool         string   `json:"pool"`
	Healthy      string   `json:"healthy"` // of the pool's backends, such as "2/3"
	Requests     int64    `json:"requests"`
	Errors       int64    `json:"errors"`
	MeanMillis   float64  `json:"mean_ms"`
	Reason       string   `json:"reason,omitempty"` // for being withdrawn
}

func (p *proxy) canaryEndpoints(api *admin.API) {
	api.Handle("POST /v1/canaries/withdraw", p.orderVersion(split.Operator, "withdrawn through the admin API"))
	api.Handle("POST /v1/canaries/resume", p.orderVersion("", ""))
	admin.List(api, "/v1/canaries", "canaries", func(*http.Request) []versionView {
		healthy := map[string]string{}
		for _, each := range live.All[*pool.Pool](&p.state) {
			healthy[each.ID] = fmt.Sprintf("%d/%d", each.Active(), len(each.Backends()))
		}
		var views []versionView
		for _, s := range live.All[*keptSplit](&p.state) {
			for i := range s.opts.Versions {
				view := s.view(i)
				view.Healthy = healthy[view.Pool]
				views = append(views, view)
			}
		}
		return views
	})
}

func (s *keptSplit) view(i int) versionView {
	canary, settings, state := &s.opts.Canary, s.opts.Versions[i], s.Versions()[i]
	stats := state.Stats()
	mean := stats.Latency / time.Duration(max(stats.Requests, 1))
	view := versionView{
		Route: s.opts.Route, Mode: "split", Version: settings.Label, Weight: settings.Weight,
		Withdrawn: state.Withdrawn(), Header: canary.Header, Pool: settings.PoolID,
		Guarded: s.Guarded(i), Reason: s.withdrawals.reason(s, settings.Label),
		Requests: stats.Requests, Errors: stats.Errors, MeanMillis: float64(mean.Microseconds()) / 1000,
	}
	if len(canary.Versions) > 0 {
		view.Mode = "multi"
	} else if canary.Enabled {
		view.Mode = "simple"
	}
	if canary.Sticky {
		view.Sticky = string(canary.StickyKey)
	}
	if settings.Preview {
		view.BypassGroups = canary.BypassGroups
	}
	return view
}
