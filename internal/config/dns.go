package config

import (
	"errors"
	"net/netip"
	"strings"
	"time"
)

// GlobalResolving holds the [dns] table.
type GlobalResolving struct {
	DNS DNS `toml:"dns"`
}

// DNS says how the names of backends are looked up.
type DNS struct {
	// Resolvers are asked in turn. Each is an IP address, with a port if that is not 53. Without
	// any, the system resolves names.
	Resolvers []Nameserver `toml:"resolvers"`
	// DNSSEC accepts only answers that the resolver says it has validated.
	DNSSEC bool `toml:"dnssec"`
	// Fallback asks the system when no resolver answers, unless DNSSEC is required.
	Fallback bool `toml:"system_fallback" default:"true"`
	// Timeout bounds the wait for each resolver.
	Timeout time.Duration `toml:"timeout" default:"2s"`
	// CacheSize bounds the names that are remembered.
	CacheSize int `toml:"cache_size" default:"4096" min:"1"`
	// MinTTL is the least time between look-ups of a name, and the TTL of the system's answers.
	MinTTL time.Duration `toml:"min_ttl" default:"5s"`
	// MaxTTL is the longest time between look-ups of a name that is in use.
	MaxTTL time.Duration `toml:"max_ttl" default:"5m"`
	// MaxStale is how long an expired answer serves while look-ups fail.
	MaxStale time.Duration `toml:"max_stale" default:"24h"`
}

func (d *DNS) check(c *checker) {
	c.someTime(&d.Timeout)
	c.someTime(&d.MinTTL)
	if d.MaxTTL < d.MinTTL {
		c.fail(&d.MaxTTL, "want at least min_ttl, which is %v", d.MinTTL)
	}
}

func (c *checker) someTime(d *time.Duration) {
	if *d <= 0 && c.given(d) {
		c.fail(d, "want more than zero")
	}
}

// ProxyResolving holds the [proxy.dns] table.
type ProxyResolving struct {
	DNS ProxyDNS `toml:"dns"`
}

// ProxyDNS can give the routes other resolvers than those of [dns].
type ProxyDNS struct {
	// UseCluster takes the resolvers and dnssec of [dns]. Without it, those here apply.
	UseCluster bool `toml:"use_cluster" default:"true"`
	// Resolvers are asked in turn. Without any, the system resolves names.
	Resolvers []Nameserver `toml:"resolvers"`
	// DNSSEC accepts only answers that the resolver says it has validated.
	DNSSEC bool `toml:"dnssec"`
}

func (d *ProxyDNS) check(c *checker) {
	if d.UseCluster && (len(d.Resolvers) > 0 || d.DNSSEC) {
		c.fail(d, "resolvers and dnssec apply here only with %q; add that, or move them to [dns]",
			"use_cluster = false")
	}
}

// Resolving says how one pool's names are looked up.
type Resolving struct {
	// DNSMode is internal for the shared settings, system for the system's resolver with no cache
	// or DNSSEC, or custom for dns_resolvers with nothing from [dns] but its limits.
	DNSMode DNSMode `toml:"dns_mode" default:"internal" enum:"internal,system,custom"`
	// DNSResolvers take the place of the shared resolvers.
	DNSResolvers []Nameserver `toml:"dns_resolvers"`
	// DNSSEC takes the place of the shared dnssec.
	DNSSEC *bool `toml:"dnssec"`
}

// A DNSMode says where a pool's resolvers come from.
type DNSMode string

// The modes besides the default.
const (
	DNSSystem DNSMode = "system"
	DNSCustom DNSMode = "custom"
)

func (r *Resolving) check(c *checker) {
	if pool := enclosing[Pool](c); len(pool.Backends) == 0 && pool.Consul == nil {
		return
	}
	switch dns := c.cfg.DNSOf(r); {
	case c.faulty(&r.DNSResolvers):
	case r.DNSMode == DNSSystem && len(r.DNSResolvers) > 0:
		c.fail(&r.DNSResolvers, "the mode %q asks only the system; remove one of the two", DNSSystem)
	case r.DNSMode == DNSCustom && len(r.DNSResolvers) == 0:
		c.fail(&r.DNSMode, "list the resolvers in dns_resolvers")
	case dns.DNSSEC && len(dns.Resolvers) == 0:
		c.fail(&r.DNSSEC, "the system's resolver cannot vouch for DNSSEC; name a validating "+
			"resolver in dns_resolvers or in resolvers of [dns]")
	}
}

// DNSOf returns the settings in effect for a pool.
func (c *Config) DNSOf(pool *Resolving) DNS {
	dns := c.DNS
	if own := c.Proxy.DNS; !own.UseCluster {
		dns.Resolvers, dns.DNSSEC = own.Resolvers, own.DNSSEC
	}
	if pool.DNSMode == DNSSystem || pool.DNSMode == DNSCustom {
		dns.Resolvers, dns.DNSSEC, dns.Fallback = nil, false, false
	}
	if len(pool.DNSResolvers) > 0 {
		dns.Resolvers = pool.DNSResolvers
	}
	if pool.DNSSEC != nil {
		dns.DNSSEC = *pool.DNSSEC
	}
	return dns
}

// A Nameserver is the IP address and port of a resolver.
type Nameserver string

// UnmarshalText reads an IP address, with or without a port.
func (n *Nameserver) UnmarshalText(text []byte) error {
	server, err := netip.ParseAddrPort(string(text))
	if addr, bareErr := netip.ParseAddr(strings.Trim(string(text), "[]")); bareErr == nil {
		server, err = netip.AddrPortFrom(addr, 53), nil
	}
	if err != nil || server.Port() == 0 {
		return errors.New(`want an IP address, such as "10.0.0.2" or "10.0.0.2:5353"`)
	}
	*n = Nameserver(server.String())
	return nil
}

func (n Nameserver) String() string { return string(n) }
