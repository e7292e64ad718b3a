package config

import (
	"cmp"
	"net/url"
	"slices"
	"time"
)

// A NamedPool is a pool that several routes can share.
type NamedPool struct {
	// Name is what routes call it.
	Name string `toml:"name" kind:"name" required:"true"`
	Pool
}

// A Pool is a set of backends that can stand in for each other.
type Pool struct {
	// Backends are URLs: http, https, h2c, fastcgi, fastcgi+tls, or unix with a socket's path.
	Backends []*url.URL `toml:"service" kind:"backend"`
	Link

	Balancing
	HealthChecking
	Breaking
	Ejecting
	Discovering
	Resolving

	FastCGI

	Siting
}

// Link says how a pool's backends are reached.
type Link struct {
	// TLSCheck verifies a backend's certificate.
	TLSCheck bool `toml:"tls_check" default:"true"`
	// TLSCA is a PEM file of the authorities to trust, in place of the system's.
	TLSCA string `toml:"tls_ca" kind:"path"`
	// TLSServerName is the name to ask for and verify, in place of the backend's host.
	TLSServerName string `toml:"tls_sni" kind:"host"`
	// TLSClientCert is the PEM file of a certificate chain to show to backends.
	TLSClientCert string `toml:"tls_client_cert" kind:"path"`
	// TLSClientKey is the PEM file of its private key.
	TLSClientKey string `toml:"tls_client_key" kind:"path"`

	// GRPC speaks HTTP/2 to every backend, without TLS too. gRPC calls do so even without it.
	GRPC bool `toml:"grpc"`
	// EnableHTTP3 lets https backends be reached over HTTP/3.
	EnableHTTP3 bool `toml:"enable_http3"`
	// ProtocolPreference is the protocol to try first with an https backend.
	ProtocolPreference Preference `toml:"protocol_preference" enum:"prefer_http3,prefer_http2,prefer_http1"`

	// ProxyProtocol begins each connection with a PROXY protocol header that names the client.
	ProxyProtocol bool `toml:"proxy_protocol"`
	// ProxyProtocolVersion is 1 for text or 2 for binary.
	ProxyProtocolVersion int `toml:"proxy_protocol_version" default:"2" enum:"1,2,v1=1,v2=2"`
	// AllowPrivate, if false, refuses to connect to loopback, private and link-local addresses.
	AllowPrivate bool `toml:"allow_private" default:"true"`

	// Connections takes the place of [connection_pool.http] for this pool.
	Connections *Connections `toml:"connection_pool"`
}

// A Preference names the protocol to try first.
type Preference string

// The preferences. The default is HTTP/3 where it is enabled, and otherwise HTTP/2.
const (
	PreferHTTP3 Preference = "prefer_http3"
	PreferHTTP2 Preference = "prefer_http2"
	PreferHTTP1 Preference = "prefer_http1"
)

// ConnectionPool holds the defaults for connections to backends.
type ConnectionPool struct {
	HTTP Connections `toml:"http"`
}

// Connections bounds the connections to each backend.
type Connections struct {
	// MaxConnections bounds those in use; a further request waits for one. Zero is no limit.
	MaxConnections int `toml:"max_connections"`
	// MaxIdle bounds those kept while unused.
	MaxIdle int `toml:"max_idle" default:"1024"`
	// IdleTimeout is how long an unused one is kept.
	IdleTimeout time.Duration `toml:"idle_timeout" default:"60s"`
	// AdaptiveScaling lets the number kept follow recent demand, even above max_idle.
	AdaptiveScaling bool `toml:"adaptive_scaling"`
}

// PoolOf returns the pool that serves a route, and the id that it has in metrics and cwctl.
func (c *Config) PoolOf(route *Route) (id string, pool *Pool) {
	if route.PoolName == "" {
		return cmp.Or(route.ID, route.Name), &route.Pool
	}
	pools, i := c.Proxy.Pools, route.poolIndex
	if i >= len(pools) || pools[i].Name != route.PoolName { // the route was not read from a file
		i = slices.IndexFunc(pools, func(p NamedPool) bool { return p.Name == route.PoolName })
	}
	if i < 0 {
		return route.PoolName, &route.Pool
	}
	return route.PoolName, &pools[i].Pool
}
