package app

import (
	"github.com/awsutils/cwproxy/internal/cluster/limits"
	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/live"
	"github.com/awsutils/cwproxy/internal/policy/ratelimit"
)

// rateLimit is the limit that needs no identity, and so also shields authentication.
func (b *builder) rateLimit(route *config.Route) (exchange.Stage, error) {
	limit, ok := route.Limit()
	switch {
	case !ok || limit.Key == config.LimitByConsumer:
		return nil, nil
	case limit.Key == config.LimitByAddress:
		return b.limitStage(route, limit, ratelimit.Options{Key: ratelimit.ByAddress}), nil
	}
	return b.limitStage(route, limit, ratelimit.Options{Key: ratelimit.ByRoute}), nil
}

func (b *builder) callerRateLimit(route *config.Route) (exchange.Stage, error) {
	limit, ok := route.Limit()
	if !ok || limit.Key != config.LimitByConsumer {
		return nil, nil
	}
	denied := b.metrics.Counter("proxy_rate_limit_per_user_denied",
		"Requests of authenticated callers that their own rate limit refused.", "app")
	opts := ratelimit.Options{Key: ratelimit.ByCaller, CallerDenied: denied.With(route.Name)}
	return b.limitStage(route, limit, opts), nil
}

func (b *builder) limitStage(route *config.Route, limit config.Limit, opts ratelimit.Options) exchange.Stage {
	opts.Limiter = b.limiter(route.ID, limit)
	pool, _ := b.cfg.PoolOf(route)
	opts.Allowed = b.metrics.Counter("loadbalancer_rate_limit_allowed",
		"Requests that a rate limit admitted.", "pool_id").With(pool)
	opts.Denied = b.metrics.Counter("loadbalancer_rate_limit_denied",
		"Requests that a rate limit refused.", "pool_id").With(pool)
	opts.Log = b.log.With("app", route.Name, "pool_id", pool)
	return ratelimit.New(opts)
}

// limiter returns the buckets of owner's limit. They outlive a reload, and in a cluster are shared
// with the nodes that have the same limit for the same owner.
func (b *builder) limiter(owner string, limit config.Limit) *ratelimit.Limiter {
	name := config.Fingerprint(owner, limit)
	limiter := live.KeepValue(b.live, "rate limit "+name, func() *ratelimit.Limiter {
		return ratelimit.NewLimiter(limit.Interval, limit.Burst)
	})
	if node := b.cluster(); node != nil {
		live.KeepValue(b.live, "rate limit share "+node.ID()+name, func() *limits.Share {
			return limits.New(node, name, limiter, b.log.With("limit", owner))
		})
	}
	return limiter
}
