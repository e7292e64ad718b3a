package provider

import (
	"net/url"
	"strings"

	"github.com/awsutils/cwproxy/internal/config"
)

// OwnHosts returns [Options.OwnHost] for a config.
//
// Whoever receives a code can have a session as its user, so a code goes only to a name that the
// config spells out, or that is under one of its wildcards. A route for any host vouches for no name
// of its own: anybody can send the proxy a request with their own domain as its Host.
func OwnHosts(cfg *config.Config) func(name string) bool {
	hosts := map[string]bool{}
	add := func(host string) {
		if name := (&url.URL{Host: host}).Hostname(); name != "" && name != "*" {
			hosts[strings.ToLower(name)] = true
		}
	}
	add(cfg.Service.Hostname)
	add(cfg.Proxy.Hostname)
	anyHost := false
	for i := range cfg.Proxy.Routes {
		if route := &cfg.Proxy.Routes[i]; route.Auth {
			add(route.Host)
			anyHost = anyHost || route.Host == "" || route.Host == "*"
		}
	}
	if anyHost {
		for _, host := range cfg.Service.AllowedHosts {
			add(host)
		}
	}
	return func(name string) bool {
		if strings.Trim(name, "abcdefghijklmnopqrstuvwxyz0123456789-_.") != "" {
			return hosts[name] && !strings.Contains(name, "*") // an IPv6 address, at best
		}
		found := hosts[name]
		for _, parent, ok := strings.Cut(name, "."); ok && !found; _, parent, ok = strings.Cut(parent, ".") {
			found = hosts["*."+parent]
		}
		return found
	}
}
