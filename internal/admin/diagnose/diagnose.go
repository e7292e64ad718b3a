// Package diagnose checks, from where the proxy stands, what a request for a host depends on.
package diagnose

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"sync"
	"time"

	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/pool"
	"github.com/awsutils/cwproxy/internal/route"
	"github.com/awsutils/cwproxy/internal/transport"
)

const (
	probeTimeout = 3 * time.Second
	totalTimeout = 30 * time.Second
	probesAtOnce = 32
)

// A Result says how a check went.
type Result string

// The results.
const (
	Pass Result = "ok"
	Warn Result = "warn"
	Fail Result = "fail"
)

// A Check is one finding.
type Check struct {
	Kind    string `json:"check"`
	Subject string `json:"subject"`
	Result  Result `json:"result"`
	Detail  string `json:"detail"`
}

// A Proxy is what the checks need of the running proxy.
type Proxy struct {
	Config *config.Config
	// Pools holds the pools at work, by id.
	Pools map[string]*pool.Pool
	// Resolve asks the resolvers that apply where a pool has none of its own.
	Resolve func(ctx context.Context, host string) ([]netip.Addr, error)
}

// Domain finds the routes of a host, and connects to their backends. The host itself is only looked
// up, so a caller cannot make the proxy connect to anything that the config does not lead to.
func Domain(ctx context.Context, p Proxy, host string) []Check {
	cfg := p.Config
	if !cfg.Proxy.Enabled {
		return []Check{{"route", host, Fail, "[proxy] has enabled = false"}}
	}
	if allowed := cfg.Service.AllowedHosts; len(allowed) > 0 && !among(host, allowed...) {
		return []Check{{"route", host, Fail, "it is not in allowed_hosts, so its requests get 400"}}
	}
	ctx, cancel := context.WithTimeout(ctx, totalTimeout)
	defer cancel()
	var checks []Check
	var probes []func() Check
	seen := map[string]bool{}
	for i := range cfg.Proxy.Routes {
		r := &cfg.Proxy.Routes[i]
		if !among(host, r.Host) {
			continue
		}
		checks = append(checks, describe(r))
		for _, id := range poolIDs(cfg, r) {
			if each := p.Pools[id]; each != nil && !seen[id] {
				seen[id] = true
				probes = append(probes, probesOf(ctx, each)...)
			}
		}
	}
	if checks == nil {
		return []Check{{"route", host, Fail, "no route takes this host, so its requests get 404"}}
	}
	probes = append(probes, func() Check { return p.lookUp(ctx, host) })
	return append(checks, run(probes)...)
}

func poolIDs(cfg *config.Config, r *config.Route) (ids []string) {
	for _, v := range cfg.VersionsOf(r) {
		ids = append(ids, v.PoolID)
	}
	if ids == nil {
		id, _ := cfg.PoolOf(r)
		ids = append(ids, id)
	}
	return ids
}

func probesOf(ctx context.Context, p *pool.Pool) (probes []func() Check) {
	link := p.Settings().Link
	for _, backend := range p.Backends() {
		probes = append(probes, func() Check { return connect(ctx, backend, &link) })
	}
	if probes == nil {
		probes = append(probes, func() Check {
			return Check{"pool", p.ID, Fail, "discovery has found no backend; see `cwctl dns discovery`"}
		})
	}
	return probes
}

func among(host string, patterns ...string) bool {
	matches, err := route.Hosts(patterns)
	return err == nil && matches(&http.Request{Host: host})
}

func describe(r *config.Route) Check {
	c := Check{"route", r.Name, Pass, "takes " + cmp.Or(r.PathPrefix, r.Path, "every path")}
	if len(r.AllowedSubnets) > 0 {
		c.Detail += fmt.Sprint(", from ", r.AllowedSubnets)
	}
	if len(r.AllowedMethods) > 0 {
		c.Detail += fmt.Sprint(", by ", r.AllowedMethods)
	}
	if r.MTLS {
		c.Detail += ", with a client certificate"
	}
	if r.Maintenance != nil && r.Maintenance.Enabled {
		c.Result, c.Detail = Warn, c.Detail+"; closed for maintenance"
	}
	return c
}

func run(probes []func() Check) []Check {
	checks := make([]Check, len(probes))
	turns := make(chan struct{}, probesAtOnce)
	var running sync.WaitGroup
	for i, probe := range probes {
		turns <- struct{}{}
		running.Go(func() {
			checks[i] = probe()
			<-turns
		})
	}
	running.Wait()
	return checks
}

// lookUp only warns, as clients may well ask other name servers than the proxy does.
func (p Proxy) lookUp(ctx context.Context, host string) Check {
	ctx, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	name := (&url.URL{Host: host}).Hostname()
	addrs, err := p.addressesOf(ctx, name)
	if err != nil {
		return Check{"dns", name, Warn, err.Error()}
	}
	return Check{"dns", name, Pass, strings.Join(addrs, ", ")}
}

func (p Proxy) addressesOf(ctx context.Context, name string) (texts []string, err error) {
	if _, err := netip.ParseAddr(name); err == nil {
		return []string{name}, nil
	}
	addrs, err := p.Resolve(ctx, name)
	for _, addr := range addrs {
		texts = append(texts, addr.String())
	}
	return texts, err
}

func connect(ctx context.Context, backend *pool.Backend, opts *transport.Options) Check {
	name := nameOf(backend.URL)
	if backend.Addr.IsValid() {
		name += " at " + backend.Addr.String()
	}
	if !opts.Link.AllowPrivate {
		return Check{"backend", name, Warn, "not tried, as its pool limits the addresses to connect to"}
	}
	start := time.Now()
	conn, err := dial(ctx, backend, opts)
	if err != nil && opts.Link.EnableHTTP3 {
		return Check{"backend", name, Warn, err.Error() + "; HTTP/3 was not tried"}
	} else if err != nil {
		return Check{"backend", name, Fail, err.Error()}
	}
	defer conn.Close()
	return Check{"backend", name, Pass, fmt.Sprint("connected in ", time.Since(start).Round(time.Microsecond))}
}

// dial connects to where a request would go: the discovered address, or any that the pool's
// resolvers give.
func dial(ctx context.Context, backend *pool.Backend, opts *transport.Options) (net.Conn, error) {
	dialer, u := net.Dialer{Timeout: probeTimeout}, backend.URL
	if u.Scheme == "unix" {
		return dialer.DialContext(ctx, "unix", u.Path)
	}
	host, port := u.Hostname(), cmp.Or(u.Port(), "80")
	if u.Port() == "" && u.Scheme == "https" {
		port = "443"
	}
	if backend.Addr.IsValid() {
		host = backend.Addr.String()
	}
	if opts.Tunnel != nil {
		ctx, cancel := context.WithTimeout(ctx, probeTimeout)
		defer cancel()
		return opts.Tunnel.Dial(ctx, "tcp", net.JoinHostPort(host, port))
	}
	if _, err := netip.ParseAddr(host); err == nil || opts.Resolve == nil {
		return dialer.DialContext(ctx, "tcp", net.JoinHostPort(host, port))
	}
	addrs, err := opts.Resolve(ctx, host)
	for _, addr := range addrs {
		var conn net.Conn
		if conn, err = dialer.DialContext(ctx, "tcp", net.JoinHostPort(addr.String(), port)); err == nil {
			return conn, nil
		}
	}
	return nil, cmp.Or(err, fmt.Errorf("%s has no address", host))
}

// nameOf returns a backend's URL without the parts that may hold a secret.
func nameOf(backend *url.URL) string {
	return (&url.URL{Scheme: backend.Scheme, Host: backend.Host, Path: backend.Path}).String()
}
