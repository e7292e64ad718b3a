package app

import (
	"iter"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/awsutils/cwproxy/internal/admin"
	"github.com/awsutils/cwproxy/internal/admin/diagnose"
	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/dns"
)

// The views below name each field that they show, so that a new secret in the config stays out.

func (p *proxy) overviewEndpoints(api *admin.API) {
	admin.List(api, "/v1/routes", "routes", p.routeViews)
	admin.List(api, "/v1/upstreams", "upstreams", p.poolViews)
	api.Handle("GET /v1/diagnose/domain", p.diagnoseDomain)
}

type routeView struct {
	Name       string   `json:"name"`
	Host       string   `json:"host,omitempty"`
	PathPrefix string   `json:"path_prefix,omitempty"`
	Path       string   `json:"path,omitempty"`
	Priority   int      `json:"priority,omitempty"`
	Upstream   string   `json:"upstream,omitempty"`
	Stages     []string `json:"stages"`
}

func (p *proxy) routeViews(*http.Request) []routeView {
	g := p.current.Load()
	views := make([]routeView, len(g.stages))
	for i, stages := range g.stages {
		route := &g.cfg.Proxy.Routes[i]
		views[i] = routeView{
			Name: route.Name, Host: route.Host, PathPrefix: route.PathPrefix, Path: route.Path,
			Priority: route.Priority, Upstream: route.PoolName, Stages: stages,
		}
		if ownsPool(route) {
			views[i].Upstream = route.Name
		}
	}
	return views
}

type poolView struct {
	Name    string        `json:"name"`
	TLS     bool          `json:"tls"`
	Servers []backendView `json:"servers"`
}

type backendView struct {
	Address string `json:"address,omitempty"`
	Port    int    `json:"port,omitempty"`
	Unix    string `json:"unix,omitempty"`
}

func (p *proxy) poolViews(*http.Request) []poolView {
	var views []poolView
	cfg, running, namesakes := p.current.Load().cfg, p.poolsByID(), map[string]int{}
	for id := range pools(cfg) {
		namesakes[poolName(id)]++
	}
	for id, settings := range pools(cfg) {
		view := poolView{Name: poolName(id), Servers: []backendView{}}
		if namesakes[view.Name] > 1 {
			view.Name = id
		}
		if each := running[id]; each != nil {
			for _, backend := range each.Backends() {
				view.add(backend.URL, backend.Addr)
			}
		} else { // no route uses it
			for _, backend := range settings.Backends {
				view.add(backend, netip.Addr{})
			}
		}
		views = append(views, view)
	}
	return views
}

// add lists a backend, under the address that discovery found if there is one.
func (v *poolView) add(backend *url.URL, found netip.Addr) {
	server := backendView{Address: backend.Hostname()}
	server.Port, _ = strconv.Atoi(backend.Port()) // without one, it is the scheme's
	if found.IsValid() {
		server.Address = found.String()
	}
	if backend.Scheme == "unix" {
		server.Unix = backend.Path
	}
	v.TLS, v.Servers = v.TLS || backend.Scheme == "https", append(v.Servers, server)
}

func (p *proxy) diagnoseDomain(w http.ResponseWriter, r *http.Request) {
	host := r.URL.Query().Get("host")
	if host == "" || strings.ContainsAny(host, "/ ") {
		admin.Error(w, http.StatusBadRequest, "want host=NAME or host=NAME:PORT, without a scheme or path")
		return
	}
	cfg := p.current.Load().cfg
	resolver := dns.New(cfg.DNSOf(&config.Resolving{}), p.log)
	defer resolver.Close()
	writeDiagnosis(w, diagnose.Domain(r.Context(),
		diagnose.Proxy{Config: cfg, Pools: p.poolsByID(), Resolve: resolver.Resolve}, host))
}

func writeDiagnosis(w http.ResponseWriter, checks []diagnose.Check) {
	failed := slices.ContainsFunc(checks, func(c diagnose.Check) bool { return c.Result == diagnose.Fail })
	admin.JSON(w, http.StatusOK, struct {
		OK     bool             `json:"ok"`
		Checks []diagnose.Check `json:"checks"`
	}{!failed, checks})
}

func ownsPool(route *config.Route) bool {
	return route.PoolName == "" && (len(route.Backends) > 0 || route.Consul != nil)
}

// pools yields every pool by its id: the named ones, and then those of single routes and canaries.
func pools(cfg *config.Config) iter.Seq2[string, *config.Pool] {
	return func(yield func(string, *config.Pool) bool) {
		for i := range cfg.Proxy.Pools {
			if named := &cfg.Proxy.Pools[i]; !yield(named.Name, &named.Pool) {
				return
			}
		}
		for i := range cfg.Proxy.Routes {
			route := &cfg.Proxy.Routes[i]
			if ownsPool(route) && !yield(cfg.PoolOf(route)) {
				return
			}
			own, _ := cfg.PoolOf(route)
			for _, v := range cfg.VersionsOf(route) {
				named := slices.ContainsFunc(cfg.Proxy.Pools, func(p config.NamedPool) bool { return p.Name == v.PoolID })
				if v.PoolID != own && !named && !yield(v.PoolID, v.Pool) {
					return
				}
			}
		}
	}
}
