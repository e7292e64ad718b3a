// Package diagnose checks, from where the proxy stands, what a request for a host depends on.
package diagnose

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"time"

	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/route"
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

// Domain finds the routes of a host, and connects to their backends. The host itself is only looked
// up, so a caller cannot make the proxy connect to anything that the config does not name.
func Domain(ctx context.Context, cfg *config.Config, host string) []Check {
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
		_, pool := cfg.PoolOf(r)
		for _, backend := range pool.Backends {
			if !seen[backend.String()] {
				seen[backend.String()] = true
				probes = append(probes, func() Check { return connect(ctx, backend, pool) })
			}
		}
	}
	if checks == nil {
		return []Check{{"route", host, Fail, "no route takes this host, so its requests get 404"}}
	}
	probes = append(probes, func() Check { return lookUp(ctx, host) })
	return append(checks, run(probes)...)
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
func lookUp(ctx context.Context, host string) Check {
	ctx, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	name := (&url.URL{Host: host}).Hostname()
	addrs, err := net.DefaultResolver.LookupHost(ctx, name)
	if err != nil {
		return Check{"dns", name, Warn, err.Error()}
	}
	return Check{"dns", name, Pass, strings.Join(addrs, ", ")}
}

func connect(ctx context.Context, backend *url.URL, pool *config.Pool) Check {
	name := nameOf(backend)
	if !pool.AllowPrivate {
		return Check{"backend", name, Warn, "not tried, as its pool limits the addresses to connect to"}
	}
	network, address := "tcp", backend.Host
	switch {
	case backend.Scheme == "unix":
		network, address = "unix", backend.Path
	case backend.Port() == "" && backend.Scheme == "https":
		address += ":443"
	case backend.Port() == "":
		address += ":80"
	}
	start := time.Now()
	conn, err := (&net.Dialer{Timeout: probeTimeout}).DialContext(ctx, network, address)
	if err != nil && pool.EnableHTTP3 {
		return Check{"backend", name, Warn, err.Error() + "; HTTP/3 was not tried"}
	} else if err != nil {
		return Check{"backend", name, Fail, err.Error()}
	}
	defer conn.Close()
	return Check{"backend", name, Pass, fmt.Sprint("connected in ", time.Since(start).Round(time.Microsecond))}
}

// nameOf returns a backend's URL without the parts that may hold a secret.
func nameOf(backend *url.URL) string {
	return (&url.URL{Scheme: backend.Scheme, Host: backend.Host, Path: backend.Path}).String()
}
