package app

import (
	"fmt"

	"github.com/awsutils/cwproxy/internal/auth/bearer"
	"github.com/awsutils/cwproxy/internal/auth/mint"
	"github.com/awsutils/cwproxy/internal/auth/pat"
	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/exchange"
)

func (b *builder) bearer(route *config.Route) (exchange.Stage, error) {
	if !route.Auth {
		return nil, nil
	}
	verifier, err := b.bearerVerifier()
	if err != nil {
		return nil, err
	}
	return bearer.New(bearer.Options{
		Verifier:   verifier,
		Audiences:  append([]string{route.Audience}, route.BearerAudiences...),
		AcceptPATs: route.AcceptPATs, CacheTTL: route.BearerCacheTTL, Log: b.log,
		Failures: b.metrics.Counter("proxy_auth_failures", "Requests whose credential was missing or wrong.",
			"app", "host").With(route.Name, route.Host),
	}), nil
}

// bearerVerifier returns the one verifier of this generation.
func (b *builder) bearerVerifier() (*bearer.Verifier, error) {
	p, err := b.provider()
	if err != nil {
		return nil, err
	}
	pats, err := b.pats()
	if err != nil {
		return nil, err
	}
	return keepAuthState(b, fmt.Sprintf("bearer %p", p), func() *bearer.Verifier {
		return bearer.NewVerifier(bearer.Sources{
			Issuer: p.Issuer(), CheckSignature: p.Verify, AccessToken: p.AccessToken,
			Clients: b.cfg.OIDC.Clients, PATs: pats, Lookup: pats.Lookup,
		})
	}), nil
}

func (b *builder) addBearer(route *config.Route) (exchange.Stage, error) {
	if !route.AddBearer {
		return nil, nil
	}
	p, err := b.provider()
	if err != nil {
		return nil, err
	}
	records, err := b.store()
	if err != nil {
		return nil, err
	}
	k, err := b.keys()
	if err != nil {
		return nil, err
	}
	minter := &mint.Minter{
		Cache: keepAuthState(b, "minted bearers", func() *mint.Cache { return mint.NewCache(records, k) }),
		Sign:  p.Sign, Issuer: p.Issuer(), Audience: route.Audience, TTL: b.cfg.Proxy.AddBearerTTL, Log: b.log,
	}
	return minter.Stage, nil
}

func (b *builder) pats() (*pat.Tokens, error) {
	users, err := b.directory()
	if err != nil {
		return nil, err
	}
	records, err := b.store()
	if err != nil {
		return nil, err
	}
	k, err := b.keys()
	if err != nil {
		return nil, err
	}
	ledger := keepAuthState(b, "pat ledger", func() *pat.Ledger { return pat.NewLedger(records, k, b.log) })
	maxTTL, maxPerUser := b.cfg.Proxy.PATMaxTTL, b.cfg.Proxy.PATMaxPerUser
	return keepAuthState(b, fmt.Sprint("pats ", maxTTL, " ", maxPerUser), func() *pat.Tokens {
		return &pat.Tokens{Ledger: ledger, Lookup: users.Lookup, MaxTTL: maxTTL, MaxPerUser: maxPerUser, Log: b.log}
	}), nil
}
