package config

import (
	"slices"
	"strings"
	"time"
)

// Breaking holds a pool's circuit breaker.
type Breaking struct {
	// Breaker stops sending requests to a backend that fails or slows down.
	Breaker *Breaker `toml:"circuit_breaker"`
}

// A Breaker says when a backend's circuit opens, and what happens then.
type Breaker struct {
	// Enabled turns the breaker on.
	Enabled bool `toml:"enabled"`

	// ErrorRatio is the share of failed attempts at which a circuit opens. Zero leaves it out.
	ErrorRatio float64 `toml:"error_ratio_threshold" default:"0.5"`
	// LatencyP95 is the 95th percentile of latency above which it opens. Zero leaves it out.
	LatencyP95 time.Duration `toml:"latency_p95_threshold"`
	// NetworkErrorRatio is the share of unanswered attempts at which it opens. Zero leaves it out.
	NetworkErrorRatio float64 `toml:"network_error_threshold"`
	// Combine is "or" if any threshold opens a circuit, and "and" if it takes all.
	Combine string `toml:"combine_mode" default:"or" enum:"or,and"`
	// TripExpression takes the place of the thresholds, as in "error_ratio > 0.1 && p99_latency > 500".
	TripExpression string `toml:"trip_expression"`
	// MinSamples is how many attempts the window must hold before a circuit can open.
	MinSamples int `toml:"min_samples" default:"10" min:"1"`
	// Window is how long an attempt counts.
	Window time.Duration `toml:"error_window" default:"60s"`

	// OpenFor is how long a circuit stays open before trial requests pass.
	OpenFor time.Duration `toml:"fallback_duration" default:"30s"`
	// SuccessThreshold is how many trials in a row must succeed to close it.
	SuccessThreshold int `toml:"success_threshold" default:"3" min:"1"`

	// FallbackMode says what answers when open circuits leave no backend: an error, or another pool.
	FallbackMode string `toml:"fallback_mode" default:"error" enum:"error,pool"`
	// FallbackPool is the name of that pool.
	FallbackPool string `toml:"fallback_pool_id" kind:"name"`
	// ResponseCode is the status of that error.
	ResponseCode int `toml:"response_code" default:"503"`

	// PerProtocol gives each version of HTTP a circuit of its own.
	PerProtocol bool `toml:"per_protocol"`
	// FallbackProtocol is the first to be tried when a higher one's circuit is open.
	FallbackProtocol string `toml:"fallback_protocol" default:"http2" enum:"http2,http1"`

	// GRPCHealthCheck makes the default health check a call of grpc.health.v1.Health/Check.
	GRPCHealthCheck bool `toml:"grpc_health_check"`
}

// On reports whether there is a breaker, and it is enabled.
func (b *Breaker) On() bool { return b != nil && b.Enabled }

// Fallback returns the name of the pool that stands in, or "".
func (b *Breaker) Fallback() string {
	if !b.On() || b.FallbackMode != "pool" {
		return ""
	}
	return b.FallbackPool
}

func (b *Breaker) check(c *checker) {
	if !c.given(&b.Enabled) && !b.GRPCHealthCheck {
		c.warn(b, "the breaker stays off until you add %q", "enabled = true")
	}
	for _, d := range []*time.Duration{&b.Window, &b.OpenFor} {
		if *d < time.Millisecond {
			c.fail(d, "want at least 1ms")
		}
	}
	if b.ResponseCode < 400 || b.ResponseCode > 599 {
		c.fail(&b.ResponseCode, "want a status from 400 to 599")
	}
	if c.given(&b.FallbackProtocol) && !b.PerProtocol {
		c.warn(&b.FallbackProtocol, "has no effect without %q", "per_protocol = true")
	}
	b.checkCondition(c)
	b.checkFallback(c)
}

func (b *Breaker) checkCondition(c *checker) {
	for _, ratio := range []*float64{&b.ErrorRatio, &b.NetworkErrorRatio} {
		if !(0 <= *ratio && *ratio <= 1) {
			c.fail(ratio, "want a share from 0 to 1, such as 0.5")
		}
	}
	if b.TripExpression != "" {
		if _, err := CompileTrip(b.TripExpression); err != nil {
			c.fail(&b.TripExpression, "%v", err)
		}
	} else if b.Enabled && b.ErrorRatio == 0 && b.NetworkErrorRatio == 0 && b.LatencyP95 == 0 {
		c.fail(&b.ErrorRatio, "nothing would open a circuit; set a threshold, or trip_expression")
	}
}

func (b *Breaker) checkFallback(c *checker) {
	switch {
	case b.FallbackPool == "" && b.FallbackMode == "pool":
		c.fail(&b.FallbackPool, "name the pool that stands in, with fallback_pool_id")
		return
	case b.FallbackPool == "":
		return
	case b.FallbackMode == "error":
		c.warn(&b.FallbackPool, "has no effect without %q", `fallback_mode = "pool"`)
	}
	c.poolName(&b.FallbackPool)

	own := enclosing[NamedPool](c)
	if own == nil { // nothing can fall back to a route's own pool
		return
	}
	way := []string{own.Name}
	for next := b.Fallback(); next != ""; next = c.cfg.Proxy.Pools[c.pools[next]].Breaker.Fallback() {
		if next == own.Name {
			c.fail(&b.FallbackPool, "the fallbacks form a cycle, %s -> %s; remove one",
				strings.Join(way, " -> "), next)
		}
		if _, known := c.pools[next]; !known || slices.Contains(way, next) {
			return
		}
		way = append(way, next)
	}
}
