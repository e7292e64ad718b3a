package config

import (
	"net/http"
	"slices"
	"time"
)

// Hedging is a route's defence against a backend that is slow now and then.
type Hedging struct {
	Hedge Hedge `toml:"hedge"`
}

// Hedge says when a request that has no answer yet is sent to further backends too.
type Hedge struct {
	// Enabled turns hedging on.
	Enabled bool `toml:"enabled"`
	// Delay is how long the first backend has to itself. Set it near the route's usual p99.
	Delay time.Duration `toml:"delay" default:"100ms"`
	// MaxHedges is how many further backends are then asked, all at once.
	MaxHedges int `toml:"max_hedges" default:"1" min:"1" max:"3"`
	// Methods may be hedged. They must be idempotent.
	Methods []string `toml:"methods" default:"GET,HEAD,OPTIONS,PUT,DELETE" kind:"method"`
	// BodyBufferBytes is the largest request body that is hedged.
	BodyBufferBytes int64 `toml:"max_body_size" default:"1MB" kind:"buffer"`
}

func (h *Hedge) check(c *checker) {
	idempotent := []string{
		http.MethodGet, http.MethodHead, http.MethodOptions, http.MethodTrace,
		http.MethodPut, http.MethodDelete, "QUERY",
	}
	for _, method := range h.Methods {
		if method != "" && !slices.Contains(idempotent, method) {
			c.fail(&h.Methods, "remove %s: it is not idempotent, and two backends would act on it", method)
		}
	}
	if h.Delay <= 0 {
		c.fail(&h.Delay, "want more than zero, such as the route's usual p99")
	}
	if c.given(h) && !c.given(&h.Enabled) {
		c.warn(h, "hedging stays off until you add %q", "enabled = true")
	}
	if !h.Enabled {
		return
	}
	_, pool := c.cfg.PoolOf(enclosing[Route](c))
	discovered := pool.DNSDiscovery || pool.Consul != nil
	if n := len(pool.Backends); !discovered && n > 0 && n <= h.MaxHedges {
		c.fail(&h.MaxHedges, "each hedge goes to another backend, so max_hedges = %d needs %d of them, "+
			"and the route has %d", h.MaxHedges, h.MaxHedges+1, n)
	}
}
