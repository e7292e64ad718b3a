package config

import (
	"cmp"
	"net/netip"
	"slices"
	"time"
)

// What the firewall does with a request.
const (
	FirewallAllow = "allow"
	FirewallDeny  = "deny"
)

// Protecting holds the protections that all routes share.
type Protecting struct {
	// Firewall allows or denies requests by network and host, before any route is chosen.
	Firewall *Firewall `toml:"firewall"`
	// Protection holds the limits and the challenge of every route that does not set its own.
	Protection Protection `toml:"protection"`
}

// A Firewall is an ordered list of rules.
type Firewall struct {
	// Default is what happens to a request that no rule matches.
	Default string `toml:"default" default:"allow" enum:"allow,deny"`
	// Each rule is tried in order, and the first that matches decides.
	Rules []FirewallRule `toml:"rule"`
}

func (f *Firewall) check(c *checker) {
	for _, rule := range f.Rules {
		if rule.Action == FirewallDeny {
			return
		}
	}
	if f.Default == FirewallAllow {
		c.warn(&f.Default, `the firewall allows every address; add a rule that denies, or default = "deny"`)
	}
}

// A FirewallRule matches the requests that are both from its networks and for its hosts.
type FirewallRule struct {
	// Action is what happens to a request that matches. A denied one gets 403.
	Action string `toml:"action" enum:"allow,deny" required:"true"`
	// Networks are the client addresses and CIDR blocks that match. Without the key, all do.
	Networks []netip.Prefix `toml:"networks"`
	// Hosts are those that match, spelled like a route's. Without the key, all do.
	Hosts []string `toml:"hosts" kind:"host_pattern"`
}

func (r *FirewallRule) check(c *checker) {
	switch {
	case c.given(&r.Networks) && len(r.Networks) == 0:
		c.fail(&r.Networks, "list a network, or leave the key out to match every address")
	case c.given(&r.Hosts) && len(r.Hosts) == 0:
		c.fail(&r.Hosts, "list a host, or leave the key out to match every host")
	case len(r.Networks)+len(r.Hosts) == 0:
		c.fail(&r.Action, "add the networks or hosts that the rule is for")
	}
}

// Protection holds the global limits and the proof-of-work challenge.
type Protection struct {
	// RateLimit is each client's allowance, such as "600/1m", across the proxy's own pages and all
	// routes with no rate_limit of their own. Past it the answer is 429.
	RateLimit *Rate `toml:"rate_limit"`
	// RateLimitBurst is how many requests may come at once. The default is the rate's number.
	RateLimitBurst int `toml:"rate_limit_burst" min:"1" max:"1000000000"`
	// RateLimitKey tells clients apart: by address, or by TLS fingerprint, which all users of one
	// browser version share. Clear text is always counted by address.
	RateLimitKey string `toml:"rate_limit_key" default:"ip" enum:"ip,ja4"`
	// MaxBytes bounds a request's body on routes with no max_bytes of their own. Zero is no limit.
	MaxBytes int64 `toml:"max_bytes" kind:"size"`
	// PoW has browsers solve a proof-of-work challenge, and refuses other clients unless they have
	// a valid Bearer token of the proxy's.
	PoW bool `toml:"pow"`
	// PoWDifficulty is the number of zero bits that a browser must find. Each doubles the work.
	PoWDifficulty int `toml:"pow_difficulty" default:"18" min:"1" max:"24"`
	// PoWTTL is how long a solved challenge admits its browser.
	PoWTTL time.Duration `toml:"pow_ttl" default:"12h" min:"1m"`
}

// Limit returns the global rate limit, if there is one.
func (p *Protection) Limit() (limit Limit, ok bool) {
	if p.RateLimit == nil || p.RateLimit.Count == 0 {
		return Limit{}, false
	}
	return Limit{p.RateLimit.Interval(), cmp.Or(p.RateLimitBurst, p.RateLimit.Count), p.RateLimitKey}, true
}

func (p *Protection) check(c *checker) {
	limit, on := p.Limit()
	switch {
	case p.RateLimit == nil && (c.given(&p.RateLimitKey) || c.given(&p.RateLimitBurst)):
		c.fail(&p.RateLimit, `add the rate to limit to, such as rate_limit = "600/1m"`)
	case on && limit.refillsTooSlowly():
		c.fail(&p.RateLimitBurst, slowRefill)
	}
	// A pass is sent to all of its host's routes, with or without a challenge.
	routes := c.cfg.Proxy.Routes
	if slices.ContainsFunc(routes, func(r Route) bool { return r.Difficulty(p) > 0 }) {
		for i := range routes {
			routes[i].HideOwnCookies = true
		}
	}
}

// RouteProtecting holds a route's departures from [Protection].
type RouteProtecting struct {
	// DisableSizeLimit exempts the route from size limits, its own and that in [protection].
	DisableSizeLimit bool `toml:"disable_size_limit"`
	// PoW turns the proof-of-work challenge on or off, in place of that in [protection].
	PoW *bool `toml:"pow"`
	// PoWDifficulty takes the place of that in [protection].
	PoWDifficulty int `toml:"pow_difficulty" min:"1" max:"24"`
}

// Difficulty returns the zero bits of the route's challenge, or 0 if it has none.
func (p *RouteProtecting) Difficulty(global *Protection) int {
	if !*cmp.Or(p.PoW, &global.PoW) {
		return 0
	}
	return cmp.Or(p.PoWDifficulty, global.PoWDifficulty)
}

// check also settles the route's size limit, so that all who read a body go by the one number.
func (p *RouteProtecting) check(c *checker) {
	global, route := &c.cfg.Protection, enclosing[Route](c)
	switch {
	case p.DisableSizeLimit:
		route.MaxBodyBytes = 0
	case route.MaxBodyBytes == 0 && !c.given(&route.MaxBodyBytes):
		route.MaxBodyBytes = global.MaxBytes
	}
	if p.PoWDifficulty > 0 && p.PoW == nil && !global.PoW {
		c.fail(&p.PoWDifficulty, "the route has no challenge; add pow = true")
	}
}
