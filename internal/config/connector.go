package config

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Connecting holds both ends of the way to backends at remote sites.
type Connecting struct {
	// ConnectorListener accepts the sites' connectors.
	ConnectorListener *ConnectorListener `toml:"connector_listener"`
	// Each site is a remote network, whose backends are reached through its connectors.
	Sites []Site `toml:"site"`
	// Connector makes this process a site's connector, which has no routes and accepts no clients.
	Connector *Connector `toml:"connector"`
}

// Siting says where a pool's backends are.
type Siting struct {
	// Site names the site whose connectors reach the backends. Without it they are dialed directly.
	Site string `toml:"site"`
}

// A ConnectorListener is where connectors attach to a node.
type ConnectorListener struct {
	// Listen is the host and UDP port.
	Listen string `toml:"listen" kind:"address" required:"true"`
	// Cert is the PEM file of the chain to show to connectors. The default is that of [service].
	Cert string `toml:"tls_cert" kind:"path"`
	// Key is the PEM file of its private key.
	Key string `toml:"tls_key" kind:"path"`
	// ClientCA is a PEM file of the authorities that issue connectors' certificates.
	ClientCA string `toml:"client_ca" kind:"path"`
	// FailoverAfter is the silence after which a connector is dropped, if another of its site answers.
	FailoverAfter time.Duration `toml:"failover_after" default:"2s" min:"200ms"`
}

// A Site says what its connectors must prove: a token, a certificate, or both.
type Site struct {
	// Name is what routes and connectors call it.
	Name string `toml:"name" required:"true"`
	// TokenHashes are the SHA-256 hashes, in hex, of the tokens that it accepts.
	TokenHashes []string `toml:"token_sha256"`
	// ClientName is a DNS name that a connector's certificate must have.
	ClientName string `toml:"client_name" kind:"host"`
}

// A Connector carries nodes' connections to the backends of its site.
type Connector struct {
	// Site is the name of its site.
	Site string `toml:"site" required:"true"`
	// Nodes are the hosts and ports of the nodes' connector listeners. Each address of a name is one.
	Nodes []string `toml:"nodes" kind:"address" required:"true"`
	// Token proves the site. "cwctl sites token" makes one.
	Token string `toml:"token" secret:"true" kind:"line"`
	// Allow lists all that may be dialed, as "10.0.0.0/8:443", "app.lan:8000-8099" or "*.lan:*".
	Allow []Destination `toml:"allow" required:"true"`
	// CA is a PEM file of the authorities that issue nodes' certificates, in place of the system's.
	CA string `toml:"tls_ca" kind:"path"`
	// ServerName is the name to verify in a node's certificate, in place of its host.
	ServerName string `toml:"tls_sni" kind:"host"`
	// Cert is the PEM file of a certificate chain that proves the site.
	Cert string `toml:"tls_client_cert" kind:"path"`
	// Key is the PEM file of its private key.
	Key string `toml:"tls_client_key" kind:"path"`
}

// A Destination is a subnet or a name, with a range of ports.
type Destination struct {
	Subnet      netip.Prefix
	Name        string // in lower case; "*.lan" stands for every name under lan
	First, Last uint16
}

// UnmarshalText implements [encoding.TextUnmarshaler].
func (d *Destination) UnmarshalText(text []byte) error {
	host, ports, err := net.SplitHostPort(string(text))
	if ports == "*" {
		ports = "1-65535"
	}
	from, to, ranged := strings.Cut(ports, "-")
	if !ranged {
		to = from
	}
	first, firstErr := strconv.ParseUint(from, 10, 16)
	last, lastErr := strconv.ParseUint(to, 10, 16)
	*d = Destination{First: uint16(first), Last: uint16(last)}
	if subnet, notSubnet := parsePrefix(host); notSubnet == nil {
		d.Subnet = subnet
	} else if d.Name = strings.ToLower(strings.TrimSuffix(host, ".")); !hostPattern.MatchString(d.Name) {
		err = notSubnet
	}
	if cmp.Or(err, firstErr, lastErr) != nil || first == 0 || first > last {
		return errors.New(`want a subnet, address or name with its ports, such as "10.0.0.0/8:443", ` +
			`"[fd12::/64]:*" or "*.lan:8000-8099"`)
	}
	return nil
}

func (d Destination) String() string {
	host, ports := d.Name, strconv.Itoa(int(d.First))
	if d.Subnet.IsValid() {
		host = d.Subnet.String()
	}
	if d.Last != d.First {
		ports = fmt.Sprintf("%d-%d", d.First, d.Last)
	}
	return net.JoinHostPort(host, ports)
}

var (
	hostPattern = regexp.MustCompile(`^(\*\.)?([\w-]+\.)*[\w-]*[a-z][\w-]*$`)
	siteName    = regexp.MustCompile(`^[\w.-]{1,63}$`)
)

func (c *checker) siteName(name *string) {
	if c.given(name) && !siteName.MatchString(*name) {
		c.fail(name, "want up to 63 letters, digits, dots, dashes and underscores")
	}
}

func (l *ConnectorListener) check(c *checker) {
	c.keyPair(&l.Cert, &l.Key)
	service := &c.cfg.Service
	if !c.given(&l.Cert) && service.Cert == "" {
		c.fail(l, "connectors need a certificate to verify; set tls_cert and tls_key")
	}
	if l.FailoverAfter > 5*time.Second {
		c.fail(&l.FailoverAfter, "want at most 5s")
	}
	for _, other := range service.AllListeners() {
		if other.HTTP3 && other.HTTP3Port == 0 && overlap(l.Listen, other.Listen) {
			c.fail(&l.Listen, "HTTP/3 is served on %s; give connectors another port", other.Listen)
		}
	}
}

func (s *Site) check(c *checker) {
	c.siteName(&s.Name)
	if len(s.TokenHashes) == 0 && s.ClientName == "" {
		c.fail(s, `set token_sha256, from "cwctl sites token", or client_name`)
	}
	for _, text := range s.TokenHashes {
		if hash, err := hex.DecodeString(text); err != nil || len(hash) != sha256.Size {
			c.fail(&s.TokenHashes, `want the 64 hex digits that "cwctl sites token" prints, not the token`)
		}
	}
	if l := c.cfg.ConnectorListener; l == nil {
		c.fail(s, "its connectors have nowhere to attach; add [connector_listener]")
	} else if s.ClientName != "" && l.ClientCA == "" {
		c.fail(&s.ClientName, "name the authorities that issue it in client_ca of [connector_listener]")
	}
}

func (k *Connector) check(c *checker) {
	c.siteName(&k.Site)
	c.keyPair(&k.Cert, &k.Key)
	switch {
	case k.Token == "" && k.Cert == "":
		c.fail(k, "prove the site with token, or with tls_client_cert and tls_client_key")
	case len(k.Token) > 255:
		c.fail(&k.Token, `want at most 255 bytes; "cwctl sites token" makes a token`)
	case k.Token != "" && len(k.Token) < 32:
		c.warn(&k.Token, `is short enough to be guessed; "cwctl sites token" makes a token`)
	}
	if c.given(&k.Allow) && len(k.Allow) == 0 {
		c.fail(&k.Allow, "list what the nodes may reach")
	}
	if c.given(&k.Nodes) && len(k.Nodes) == 0 || slices.ContainsFunc(k.Nodes, func(node string) bool {
		return strings.HasPrefix(node, ":") || strings.HasSuffix(node, ":0")
	}) {
		c.fail(&k.Nodes, `want hosts with their ports, such as "proxy.example.com:7443"`)
	}
	cfg := c.cfg
	if len(cfg.Proxy.Routes) > 0 || len(cfg.Service.AllListeners()) > 0 || cfg.ConnectorListener != nil {
		c.fail(k, "a connector has no routes or listeners; move those to a node's file")
	}
}

// check runs after those of the routes, which it needs to be complete.
func (n *Connecting) check(c *checker) {
	known := map[string]bool{}
	for i := range n.Sites {
		name := &n.Sites[i].Name
		if known[*name] {
			c.fail(name, "another site has this name; change one")
		}
		known[*name] = true
	}
	use := func(site *string, pool *Pool) {
		if *site != "" && !known[*site] {
			c.fail(site, "no site has this name; add it as a [[site]]")
		} else if conflict := pool.siteConflict(); *site != "" && conflict != "" {
			c.fail(site, "cannot go with %s; a site resolves names itself, and carries only TCP", conflict)
		}
	}
	for i := range c.cfg.Proxy.Pools {
		pool := &c.cfg.Proxy.Pools[i].Pool
		use(&pool.Site, pool)
	}
	for i := range c.cfg.Proxy.Routes {
		c.cfg.eachSiteOf(&c.cfg.Proxy.Routes[i], use)
	}
}

// eachSiteOf visits a route's site fields, each with a pool that it would apply to.
func (cfg *Config) eachSiteOf(r *Route, visit func(site *string, pool *Pool)) {
	visit(&r.Site, &r.Pool)
	for i := range r.Shadows {
		s := &r.Shadows[i]
		visit(&s.Site, &Pool{Backends: []*url.URL{s.Backend}, Link: Link{AllowPrivate: true}})
	}
	k := r.Canary
	if k == nil {
		return
	}
	_, parent := cfg.PoolOf(r)
	nearest := func(sites ...*string) *string {
		return sites[max(slices.IndexFunc(sites, func(s *string) bool { return *s != "" }), 0)]
	}
	visit(nearest(&k.Site, &parent.Site), parent.with(k.Backends))
	for i := range k.Versions {
		v := &k.Versions[i]
		visit(nearest(&v.Site, &k.Site, &parent.Site), parent.with(v.Backends))
	}
}

// siteConflict names a setting of the pool that a site would not honour, if there is one.
func (p *Pool) siteConflict() string {
	switch {
	case p.EnableHTTP3:
		return "enable_http3"
	case p.DNSDiscovery || p.Consul != nil:
		return "discovery"
	case len(p.DNSResolvers) > 0 || p.DNSSEC != nil && *p.DNSSEC:
		return "dns_resolvers or dnssec"
	case !p.AllowPrivate:
		return "allow_private = false"
	case slices.ContainsFunc(p.Backends, func(u *url.URL) bool { return u != nil && u.Scheme == "unix" }):
		return "a Unix socket"
	}
	return ""
}
