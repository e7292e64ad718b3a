package config

import (
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"time"
)

// Discovering finds a pool's backends while the proxy runs.
type Discovering struct {
	// DNSDiscovery makes a backend of each address that a name in service has.
	DNSDiscovery bool `toml:"dns_discovery"`
	// DNSRefresh is the time between look-ups.
	DNSRefresh time.Duration `toml:"dns_refresh" default:"30s"`
	// DNSRecord is what to look up; ip is both a and aaaa. A name that begins with "_" is srv.
	DNSRecord DNSRecord `toml:"dns_record" default:"ip" enum:"ip,a,aaaa,srv"`

	Consul *Consul `toml:"consul_discovery"`

	// names, if set, are the only backends that DNSDiscovery applies to.
	names []*url.URL
}

// A DNSRecord is a kind of look-up.
type DNSRecord string

// The kinds of look-up.
const (
	RecordIP   DNSRecord = "ip"
	RecordA    DNSRecord = "a"
	RecordAAAA DNSRecord = "aaaa"
	RecordSRV  DNSRecord = "srv"
)

// Consul makes a backend of each instance of a service that passes its checks in Consul.
type Consul struct {
	// Service is the service's name.
	Service string `toml:"service" kind:"line" required:"true"`
	// URL is that of the agent's HTTP API.
	URL *url.URL `toml:"url" kind:"url" default:"http://127.0.0.1:8500"`
	// Token is an ACL token that may read the service and its nodes.
	Token string `toml:"token" kind:"header_value" secret:"true"`
	// Tag keeps only the instances that have it.
	Tag string `toml:"tag" kind:"line"`
	// Datacenter is asked in place of the agent's own.
	Datacenter string `toml:"datacenter" kind:"line"`
	// Scheme is what the instances speak.
	Scheme string `toml:"scheme" default:"http" enum:"http,https,h2c"`
	// Interval is the time between look-ups.
	Interval time.Duration `toml:"interval" default:"10s"`
}

// Discovers reports whether a backend stands for what DNS says of its name.
func (d *Discovering) Discovers(backend *url.URL) bool {
	if !d.DNSDiscovery || backend == nil || backend.Scheme == "unix" {
		return false
	}
	_, err := netip.ParseAddr(backend.Hostname())
	return err != nil && (d.names == nil || slices.Contains(d.names, backend))
}

// RecordOf returns the kind of look-up for a backend that is discovered.
func (d *Discovering) RecordOf(backend *url.URL) DNSRecord {
	if strings.HasPrefix(backend.Host, "_") {
		return RecordSRV
	}
	return d.DNSRecord
}

func (d *Discovering) check(c *checker) {
	c.someTime(&d.DNSRefresh)
	backends := enclosing[Pool](c).Backends
	switch {
	case !d.DNSDiscovery && (c.given(&d.DNSRefresh) || c.given(&d.DNSRecord)):
		c.warn(&d.DNSDiscovery, "discovery stays off until you add %q", "dns_discovery = true")
	case d.DNSDiscovery && len(backends) > 0 && !slices.ContainsFunc(backends, d.Discovers):
		c.warn(&d.DNSDiscovery, "has nothing to look up, as no backend has a host name")
	}
}

func (s *Consul) check(c *checker) {
	c.someTime(&s.Interval)
	if strings.Trim(s.Service, ".") == "" && c.given(&s.Service) || strings.Contains(s.Service, "/") {
		c.fail(&s.Service, `want a service's name, such as "api"`)
	}
	if u := s.URL; u != nil && (u.User != nil || u.RawQuery != "") {
		c.fail(&s.URL, "want a URL with no user or query; an ACL token goes in token")
	}
}

type jsonDiscovering struct {
	DNS    *jsonDNSDiscovery `json:"dns_discovery"`
	Consul *jsonConsul       `json:"consul_discovery"`
}

// jsonDNSDiscovery adds a backend for each address that a name has.
type jsonDNSDiscovery struct {
	// Hostname is the name to look up.
	Hostname string `json:"hostname" kind:"host" required:"true"`
	// Port is the backends' port, unless SRV records give it.
	Port int `json:"port" kind:"port" default:"80" min:"1"`
	// Interval is the time between look-ups.
	Interval time.Duration `json:"interval_s" unit:"s" default:"30"`
	// Record is what to look up; ip is both a and aaaa. A name that begins with "_" is srv.
	Record DNSRecord `json:"record" default:"a" enum:"ip,a,aaaa,srv"`
	// Resolvers are asked in turn, in place of the system's.
	Resolvers []Nameserver `json:"resolvers"`
	// DNSSEC accepts only answers that the resolver says it has validated.
	DNSSEC bool `json:"dnssec"`
}

func (j *jsonDNSDiscovery) translate(t *translation) {
	p := t.pool
	name := &url.URL{Scheme: "http", Host: joinAddress(j.Hostname, j.Port)}
	if enclosing[jsonUpstream](t.checker).TLS {
		if name.Scheme = "https"; !t.given(&j.Port) {
			name.Host = joinAddress(j.Hostname, 443)
		}
	}
	if p.DNSDiscovery = true; slices.ContainsFunc(p.Backends, p.Discovers) {
		p.names = []*url.URL{name}
	}
	p.Backends = append(p.Backends, name)
	standard := fresh[jsonBackend](t)
	p.Weights, p.Backups = extend(p.Weights, 1, standard.Weight), extend(p.Backups, 1, false)
	p.MaxFails = extend(p.MaxFails, 2, standard.MaxFails)
	p.FailTimeouts = extend(p.FailTimeouts, 2, standard.FailTimeout)
	carry(t, &p.DNSRefresh, &j.Interval)
	carry(t, &p.DNSRecord, &j.Record)
	carry(t, &p.DNSResolvers, &j.Resolvers)
	if j.DNSSEC && len(j.Resolvers) == 0 {
		t.fail(&j.DNSSEC, "the system's resolver cannot vouch for DNSSEC; name a validating one in resolvers")
	} else if j.DNSSEC {
		p.DNSSEC = &j.DNSSEC
	}
}

// extend adds to a list that has a value for each backend, as one of at least that length does.
func extend[T any](values []T, length int, value T) []T {
	if len(values) < length {
		return values
	}
	return append(values, value)
}

// jsonConsul adds a backend for each instance of a service that passes its checks in Consul.
type jsonConsul struct {
	// Service is the service's name.
	Service string `json:"service" kind:"line" required:"true"`
	// Address is the agent's host.
	Address string `json:"address" kind:"host" default:"127.0.0.1"`
	// Port is that of its HTTP API.
	Port int `json:"port" kind:"port" default:"8500" min:"1"`
	// Token is an ACL token that may read the service and its nodes.
	Token string `json:"token" kind:"header_value" secret:"true"`
	// Tag keeps only the instances that have it.
	Tag string `json:"tag" kind:"line"`
	// Datacenter is asked in place of the agent's own.
	Datacenter string `json:"datacenter" kind:"line"`
	// Interval is the time between look-ups.
	Interval time.Duration `json:"interval_s" unit:"s" default:"10"`
}

func (j *jsonConsul) translate(t *translation) {
	s := &Consul{URL: &url.URL{Scheme: "http", Host: joinAddress(j.Address, j.Port)}, Scheme: "http"}
	if enclosing[jsonUpstream](t.checker).TLS {
		s.Scheme = "https"
	}
	t.pool.Consul = s
	t.link(s, j)
	carry(t, &s.Service, &j.Service)
	carry(t, &s.Token, &j.Token)
	carry(t, &s.Tag, &j.Tag)
	carry(t, &s.Datacenter, &j.Datacenter)
	carry(t, &s.Interval, &j.Interval)
}
