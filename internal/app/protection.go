package app

import (
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/awsutils/cwproxy/internal/auth"
	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/fingerprint"
	"github.com/awsutils/cwproxy/internal/live"
	"github.com/awsutils/cwproxy/internal/policy/firewall"
	"github.com/awsutils/cwproxy/internal/policy/pow"
	"github.com/awsutils/cwproxy/internal/policy/ratelimit"
)

func (b *builder) firewall(cfg *config.Config) (exchange.Stage, error) {
	if cfg.Firewall == nil {
		return nil, nil
	}
	denied := b.metrics.Counter("proxy_firewall_denied", "Requests that the firewall refused.")
	return firewall.New(*cfg.Firewall, denied.With())
}

// protectOwnPages charges the global rate limit for the requests that may never reach a route.
func (b *builder) protectOwnPages(cfg *config.Config) (exchange.Stage, error) {
	if _, on := cfg.Protection.Limit(); !on {
		return nil, nil
	}
	table, err := b.routeTable()
	if err != nil {
		return nil, err
	}
	reserved := b.reservedPaths()
	return b.globalRateLimit(func(r *http.Request) bool {
		_, err := table.Match(r)
		return err != nil || reserved(r)
	}), nil
}

// globalLimits charges it for the others. The global size limit needs no stage, since the config
// has made it the max_bytes of each route that it applies to.
func (b *builder) globalLimits(route *config.Route) (exchange.Stage, error) {
	if _, on := b.cfg.Protection.Limit(); !on || route.DisableRateLimit || route.RateLimit != nil {
		return nil, nil
	}
	reserved := b.reservedPaths()
	return b.globalRateLimit(func(r *http.Request) bool { return !reserved(r) }), nil
}

// reservedPaths returns a test of whether a request is for a place where the entrance has pages.
func (b *builder) reservedPaths() func(*http.Request) bool {
	return live.OnceValue(b.live, "reserved paths", func() func(*http.Request) bool {
		signOn, signs := b.usesSSO(), slices.ContainsFunc(b.cfg.Proxy.Routes, vouches)
		issuer, portal := b.cfg.Service.Hostname, b.cfg.Proxy.Hostname
		return func(r *http.Request) bool {
			switch path := r.URL.Path; {
			case strings.HasPrefix(path, "/_hexon/"):
				return signOn || portal != ""
			case strings.HasPrefix(path, "/.well-known/"):
				return signOn || signs
			case strings.HasPrefix(path, "/oidc/"):
				return signOn && (issuer == "" || sameHostname(r.Host, issuer))
			default:
				return path == "/" && portal != "" && sameHostname(r.Host, portal)
			}
		}
	})
}

func sameHostname(a, b string) bool {
	name := func(host string) string { return strings.TrimSuffix((&url.URL{Host: host}).Hostname(), ".") }
	return strings.EqualFold(name(a), name(b))
}

// globalRateLimit returns a stage that charges the one global limiter for the requests it applies to.
func (b *builder) globalRateLimit(applies func(*http.Request) bool) exchange.Stage {
	limit, _ := b.cfg.Protection.Limit()
	opts := ratelimit.Options{
		Limiter: b.limiter("[protection]", limit), Key: ratelimit.ByAddress, Log: b.log.With("limit", "global"),
		Denied: b.metrics.Counter("proxy_rate_limit_global_denied",
			"Requests that the global rate limit refused.").With(),
	}
	if limit.Key == config.LimitByJA4 {
		opts.Key = byFingerprint
	}
	return func(next http.Handler) http.Handler {
		limited := ratelimit.New(opts)(next)
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if applies(r) {
				limited.ServeHTTP(w, r)
			} else {
				next.ServeHTTP(w, r)
			}
		})
	}
}

// byFingerprint goes by address where there is no handshake, or it is that of a proxy in front.
func byFingerprint(x *exchange.Exchange) ratelimit.Key {
	if ja4 := fingerprint.JA4(x.Request()); ja4 != "" && x.Client == x.Peer.Addr() {
		return ratelimit.NameKey(ja4)
	}
	return ratelimit.ByAddress(x)
}

func (b *builder) proofOfWork(route *config.Route) (exchange.Stage, error) {
	difficulty := route.Difficulty(&b.cfg.Protection)
	if difficulty == 0 {
		return nil, nil
	}
	k, err := b.keys()
	if err != nil {
		return nil, err
	}
	opts := pow.Options{
		Sealer: k.Sealer("proof of work"), Difficulty: difficulty, TTL: b.cfg.Protection.PoWTTL,
		Challenged: b.metrics.Counter("proxy_pow_challenged",
			"Proof-of-work challenges sent to browsers.", "app").With(route.Name),
		Refused: b.metrics.Counter("proxy_pow_refused",
			"Requests without proof of work that could not be challenged.", "app").With(route.Name),
	}
	if b.usesSSO() {
		if opts.Exempt, err = b.bearsValidToken(route); err != nil {
			return nil, err
		}
	}
	return pow.New(opts), nil
}

// bearsValidToken returns a test of the token alone. Whether it opens the route is for later stages.
func (b *builder) bearsValidToken(route *config.Route) (func(*http.Request) bool, error) {
	verifier, err := b.bearerVerifier()
	if err != nil {
		return nil, err
	}
	return func(r *http.Request) bool {
		token, err := auth.Authorization(r, "Bearer")
		if token == "" || err != nil {
			return false
		}
		x := exchange.Of(r)
		_, err = verifier.Verify(x, token, x.Client, route.BearerCacheTTL)
		return err == nil
	}, nil
}
