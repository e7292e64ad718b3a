package config

import "time"

// Bearing says which of the proxy's tokens open a route with auth, and gives its backend one.
type Bearing struct {
	// BearerAudiences are the audiences, such as client ids, whose tokens open the route besides
	// those for its own audience.
	BearerAudiences []string `toml:"bearer_audiences" kind:"line"`
	// AcceptPATs lets personal access tokens open the route.
	AcceptPATs bool `toml:"accept_pats" default:"true"`
	// BearerCacheTTL overrides that of [proxy].
	BearerCacheTTL time.Duration `toml:"bearer_cache_ttl"`
	// AddBearer gives the backend an ID token for the user, unless the caller brought a bearer token.
	AddBearer bool `toml:"add_bearer"`
}

func (s *Bearing) check(c *checker) {
	if !enclosing[Route](c).Auth {
		if s.AddBearer {
			c.fail(&s.AddBearer, "there is no user to name in the token; set auth = true on the route")
		}
		if len(s.BearerAudiences) > 0 {
			c.fail(&s.BearerAudiences, "would protect nothing; set auth = true on the route")
		}
		return
	}
	if !c.given(&s.BearerCacheTTL) {
		s.BearerCacheTTL = c.cfg.Proxy.BearerCacheTTL
	}
}

// DefaultBearing holds what the bearer tokens of all routes share.
type DefaultBearing struct {
	// BearerCacheTTL is how long a JWT's signature is not checked again. Zero checks it each time.
	// Expiry, revocation and the user are checked each time in any case.
	BearerCacheTTL time.Duration `toml:"bearer_cache_ttl" default:"5m"`
	// AddBearerTTL is the life of the tokens that add_bearer gives to backends.
	AddBearerTTL time.Duration `toml:"add_bearer_ttl" default:"10m"`
	// PATMaxTTL is the longest life that a new personal access token may have.
	PATMaxTTL time.Duration `toml:"pat_max_ttl" default:"8760h"`
	// PATMaxPerUser bounds the personal access tokens of one user. Zero turns them off, old ones too.
	PATMaxPerUser int `toml:"pat_max_per_user" default:"20" min:"0" max:"1000"`
}

func (d *DefaultBearing) check(c *checker) {
	if c.given(&d.AddBearerTTL) && d.AddBearerTTL < 10*time.Second {
		c.fail(&d.AddBearerTTL, "want at least 10s, or a token could expire on its way to the backend")
	}
	if c.given(&d.PATMaxTTL) && d.PATMaxTTL == 0 {
		c.fail(&d.PATMaxTTL, "want a time above zero; to turn the tokens off, set pat_max_per_user = 0")
	}
}
