package config

import (
	"net/url"
	"time"
)

// Shadowing sends copies of a route's requests elsewhere, and discards the answers.
type Shadowing struct {
	// Mirror names a pool that gets a copy of every request.
	Mirror string `toml:"mirror"`
	// Each shadow is a backend that gets copies of the requests, or of a sample.
	Shadows []Shadow `toml:"shadow"`
}

// A Shadow is a backend that gets copies of requests.
type Shadow struct {
	// Name stands for it in metrics, logs and headers.
	Name string `toml:"name" kind:"name" required:"true"`
	// Backend is its URL.
	Backend *url.URL `toml:"service" kind:"backend" required:"true"`
	// Site names the site whose connectors reach it. The route's does not apply.
	Site string `toml:"site"`
	// Fraction is the share of requests to copy. The default is all.
	Fraction *Fraction `toml:"runtime_fraction"`
	// Compare sets its answers against the primary's, for cwctl shadow report.
	Compare bool `toml:"compare"`
	// Timeout takes the place of that in [proxy.shadow].
	Timeout *time.Duration `toml:"timeout" min:"1ms"`
	// MaxBodyBytes takes the place of that in [proxy.shadow].
	MaxBodyBytes *int64 `toml:"max_body_size" kind:"size"`
	// AddHeaders takes the place of that in [proxy.shadow].
	AddHeaders *bool `toml:"add_headers"`
}

// A Fraction is a share, as a percentage or as a ratio.
type Fraction struct {
	// Percent is from 0 to 100.
	Percent *float64 `toml:"percent" max:"100"`
	// Numerator is how many to take of each denominator, in place of percent.
	Numerator *int `toml:"numerator"`
	// Denominator goes with numerator.
	Denominator *int `toml:"denominator" min:"1"`
}

// Value returns the share, from 0 to 1. An absent fraction is the whole.
func (f *Fraction) Value() float64 {
	switch {
	case f == nil:
		return 1
	case f.Percent != nil:
		return *f.Percent / 100
	}
	return float64(*f.Numerator) / float64(*f.Denominator)
}

func (f *Fraction) check(c *checker) {
	percent, numerator, denominator := c.given(&f.Percent), c.given(&f.Numerator), c.given(&f.Denominator)
	switch {
	case percent == numerator || numerator != denominator:
		c.fail(f, "want either percent, or numerator and denominator")
	case f.Numerator != nil && f.Denominator != nil && *f.Numerator > *f.Denominator &&
		!c.faulty(&f.Denominator):
		c.fail(&f.Numerator, "want at most denominator, which is %d", *f.Denominator)
	}
}

func (s *Shadowing) check(c *checker) {
	if s.Mirror != "" {
		c.poolName(&s.Mirror)
		if s.Mirror == enclosing[Route](c).PoolName {
			c.warn(&s.Mirror, "also serves the route, so it gets every request twice")
		}
	}
	seen := map[string]bool{s.Mirror: true}
	for i := range s.Shadows {
		name := &s.Shadows[i].Name
		if *name != "" && seen[*name] {
			c.fail(name, "the route's mirror or another of its shadows has this name; change one")
		}
		seen[*name] = true
	}
}

// DefaultShadowing holds what all shadows share.
type DefaultShadowing struct {
	Shadow ShadowDefaults `toml:"shadow"`
}

// ShadowDefaults are the defaults and limits of shadows and mirrors.
type ShadowDefaults struct {
	// Enabled, if false, stops all copying.
	Enabled bool `toml:"enabled" default:"true"`
	// Timeout bounds a copy's whole exchange.
	Timeout time.Duration `toml:"timeout" default:"5s" min:"1ms"`
	// MaxBodyBytes bounds the body of a request that is copied. Zero copies only those with none.
	MaxBodyBytes int64 `toml:"max_body_size" default:"10MB" kind:"size"`
	// AddHeaders marks copies with X-Hexon-Shadow and its companions.
	AddHeaders bool `toml:"add_headers" default:"true"`
	// MaxInFlight bounds the copies under way to each shadow of a route; further ones are dropped.
	MaxInFlight int `toml:"max_in_flight" default:"256" min:"1"`
	// MaxBufferBytes bounds the bodies held for all copies together; further ones are dropped.
	MaxBufferBytes int64 `toml:"max_buffer_size" default:"64MB" kind:"size"`

	// MaxIdle bounds the unused connections kept to all shadows, which get equal parts of it.
	MaxIdle int `toml:"max_idle_conns" default:"50"`
	// MaxIdlePerHost bounds those kept to one.
	MaxIdlePerHost int `toml:"max_idle_conns_per_host" default:"10"`
	// MaxConnections bounds the connections in use to one shadow. Zero is no limit.
	MaxConnections int `toml:"max_conns_per_host" default:"100"`
	// IdleTimeout is how long an unused connection is kept.
	IdleTimeout time.Duration `toml:"idle_conn_timeout" default:"90s" unit:"s"`
	// ConnectTimeout bounds making a connection, with its TLS handshake.
	ConnectTimeout time.Duration `toml:"tls_handshake_timeout" default:"10s" unit:"s"`
	// TLSVerify verifies a shadow's certificate.
	TLSVerify bool `toml:"tls_verify" default:"true"`

	backends int // the distinct ones, of all routes' shadows
}

func (d *ShadowDefaults) check(c *checker) {
	backends := map[string]bool{}
	for i := range c.cfg.Proxy.Routes {
		for _, s := range c.cfg.Proxy.Routes[i].Shadows {
			if s.Backend != nil {
				backends[s.Backend.String()] = true
			}
		}
	}
	d.backends = len(backends)
}

// Link returns how a shadow's backend is reached.
func (d *ShadowDefaults) Link() Link {
	return Link{TLSCheck: d.TLSVerify, AllowPrivate: true, Connections: &Connections{
		MaxConnections: d.MaxConnections,
		MaxIdle:        min(d.MaxIdlePerHost, d.MaxIdle/max(d.backends, 1)),
		IdleTimeout:    d.IdleTimeout,
	}}
}

// For returns the settings in effect for one shadow.
func (d *ShadowDefaults) For(s *Shadow) ShadowDefaults {
	own := *d
	if s.Timeout != nil {
		own.Timeout = *s.Timeout
	}
	if s.MaxBodyBytes != nil {
		own.MaxBodyBytes = *s.MaxBodyBytes
	}
	if s.AddHeaders != nil {
		own.AddHeaders = *s.AddHeaders
	}
	return own
}

type jsonShadowing struct {
	// Mirror names an upstream that gets a copy of every request. Its answers are discarded.
	Mirror string `json:"mirror"`
}

func (j *jsonShadowing) translate(t *translation) { carry(t, &t.route.Mirror, &j.Mirror) }
