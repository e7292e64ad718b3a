package config

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
)

// What a rate limit counts by.
const (
	LimitByRoute    = "route"
	LimitByAddress  = "ip"
	LimitByConsumer = "consumer"
	LimitByJA4      = "ja4"
)

// These keep a bucket's arithmetic, which is in nanoseconds, exact enough and far from overflow.
const (
	maxTokens = 1_000_000_000
	maxRefill = 10 * 365 * 24 * time.Hour
)

// RateLimiting bounds how often a route may be called. Past the limit the answer is 429.
type RateLimiting struct {
	// RateLimit is a number of requests and the time that they may take, such as "200/1m".
	RateLimit *Rate `toml:"rate_limit"`
	// RateLimitBurst is how many requests may come at once. The default is the rate's number.
	RateLimitBurst int `toml:"rate_limit_burst" min:"1" max:"1000000000"`
	// RateLimitKey says who has an allowance of their own: the whole route, each client address, or
	// each authenticated consumer, with other callers counted by address.
	RateLimitKey string `toml:"rate_limit_key" default:"route" enum:"route,ip,consumer"`
	// RateLimitPerUser gives each user an allowance, as the key "consumer" does. It needs
	// authentication on the route.
	RateLimitPerUser bool `toml:"rate_limit_per_user"`
	// DisableRateLimit exempts the route from rate limits, its own and that in [protection].
	DisableRateLimit bool `toml:"disable_rate_limit"`
}

// A Limit is a rate limit as it is enforced.
type Limit struct {
	// A bucket holds Burst tokens, and gains one in each Interval.
	Interval time.Duration
	Burst    int
	// Key is one of the LimitBy constants.
	Key string
}

const slowRefill = "this burst would take over ten years to refill; lower it, or raise the rate"

func (l Limit) refillsTooSlowly() bool { return l.Interval > maxRefill/time.Duration(l.Burst) }

// Limit returns the route's rate limit, if it has one.
func (l *RateLimiting) Limit() (limit Limit, ok bool) {
	if l.RateLimit == nil || l.RateLimit.Count == 0 || l.DisableRateLimit {
		return Limit{}, false
	}
	limit = Limit{Interval: l.RateLimit.Interval(), Burst: l.RateLimit.Count, Key: l.RateLimitKey}
	if l.RateLimitBurst > 0 {
		limit.Burst = l.RateLimitBurst
	}
	if l.RateLimitPerUser {
		limit.Key = LimitByConsumer
	}
	return limit, true
}

func (l *RateLimiting) check(c *checker) {
	limit, on := l.Limit()
	switch {
	case l.RateLimit == nil && (l.RateLimitPerUser || c.given(&l.RateLimitKey) || c.given(&l.RateLimitBurst)):
		c.fail(&l.RateLimit, `add the rate to limit to, such as rate_limit = "200/1m"`)
	case !on:
	case limit.refillsTooSlowly():
		c.fail(&l.RateLimitBurst, slowRefill)
	case l.RateLimitPerUser && c.given(&l.RateLimitKey) && l.RateLimitKey != LimitByConsumer:
		c.fail(&l.RateLimitKey, "keep either rate_limit_key or rate_limit_per_user")
	case l.RateLimitPerUser && !enclosing[Route](c).identifiesCallers():
		c.fail(&l.RateLimitPerUser, `the route has no users to tell apart; add authentication, `+
			`or count by address with rate_limit_key = "ip"`)
	}
}

// identifiesCallers reports whether any kind of authentication gives the route's requests an identity.
func (r *Route) identifiesCallers() bool { return r.APIAuth != nil || r.Auth }

// A Rate is Count events in each Period.
type Rate struct {
	Count  int
	Period time.Duration
}

// UnmarshalText reads a rate such as "200/1m" or "10/s".
func (r *Rate) UnmarshalText(text []byte) error {
	number, unit, _ := strings.Cut(string(text), "/")
	count, err := strconv.Atoi(strings.TrimSpace(number))
	if unit = strings.TrimSpace(unit); len(unit) > 0 && unit[0] >= 'a' {
		unit = "1" + unit
	}
	period, periodErr := parseDuration(unit)
	switch {
	case err != nil || periodErr != nil || count < 1 || period <= 0:
		return errors.New(`want a positive count and duration, such as "200/1m"`)
	case count > maxTokens || period < time.Duration(count) || period > maxRefill:
		return errors.New("want a count of at most a billion, in all and in a second, and at most ten years")
	}
	*r = Rate{count, period}
	return nil
}

// String returns the rate as it is written in a setting.
func (r Rate) String() string { return fmt.Sprintf("%d/%v", r.Count, r.Period) }

// Interval returns the time from one event to the next.
func (r Rate) Interval() time.Duration { return r.Period / time.Duration(r.Count) }

type jsonRateLimiting struct {
	// RateLimit bounds how often the route may be called. Past the limit the answer is 429.
	RateLimit *jsonRateLimit `json:"rate_limit"`
}

// A jsonRateLimit is a token bucket for each key.
type jsonRateLimit struct {
	// PerSecond is the steady rate. It may be a fraction.
	PerSecond float64 `json:"requests_per_second" default:"100" min:"0.000001" max:"1000000000"`
	// Burst is how many requests may come at once.
	Burst int `json:"burst_size" default:"200" min:"1" max:"1000000000"`
	// Key says who has an allowance of their own: each authenticated consumer, with other callers
	// counted by address, each client address, or the whole route.
	Key string `json:"key" default:"consumer" enum:"consumer,ip,route"`
}

func (j *jsonRateLimit) translate(t *translation) {
	r := &t.route.RateLimiting
	r.RateLimit = &Rate{Count: int(j.PerSecond), Period: time.Second}
	if j.PerSecond != math.Trunc(j.PerSecond) {
		r.RateLimit = &Rate{Count: 1, Period: time.Duration(float64(time.Second) / j.PerSecond)}
	}
	carry(t, &r.RateLimitBurst, &j.Burst)
	carry(t, &r.RateLimitKey, &j.Key)
}
