package app

import (
	"net/http"
	"time"

	"github.com/awsutils/cwproxy/internal/auth/provider"
	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/live"
)

// A keptProvider lets the routes of one build share a provider. Each build makes its own.
type keptProvider struct {
	provider *provider.Provider
	builtBy  *live.Build
}

func (b *builder) providerEndpoints(cfg *config.Config) (exchange.Stage, error) {
	if !cfg.UsesSSO() {
		return nil, nil
	}
	p, err := b.provider()
	if err != nil {
		return nil, err
	}
	return p.Stage, nil
}

func (b *builder) provider() (*provider.Provider, error) {
	kept := keepAuthState(b, "provider", func() *keptProvider { return new(keptProvider) })
	if kept.builtBy == b.live {
		return kept.provider, nil
	}
	opts, err := b.providerOptions()
	if err != nil {
		return nil, err
	}
	p, err := provider.New(opts)
	if err != nil {
		return nil, err
	}
	kept.provider, kept.builtBy = p, b.live
	return p, nil
}

func (b *builder) providerOptions() (opts provider.Options, err error) {
	opts = provider.Options{
		Issuer: b.cfg.Origin(), Settings: b.cfg.OIDC, SessionLifetime: b.cfg.Proxy.SessionLifetime,
		OwnHosts: b.cfg.SignOnHosts(), Passwords: b.passwordChecker(), Log: b.log, Metrics: b.metrics,
	}
	records, err := b.store()
	if err != nil {
		return opts, err
	}
	if opts.Keys, err = b.keys(); err != nil {
		return opts, err
	}
	if opts.Sessions, err = b.sessions(); err != nil {
		return opts, err
	}
	if opts.Directory, err = b.directory(); err != nil {
		return opts, err
	}
	opts.Records = keepAuthState(b, "provider records", func() *provider.Records {
		return provider.NewRecords(records, opts.Keys)
	})
	if !b.cfg.OIDC.CertificateSignIn {
		return opts, nil
	}
	certs, err := b.certificateStore()
	opts.Certified = func(r *http.Request) bool { return r.TLS != nil && certs.Authorities().Vouch(r.TLS, time.Now()) }
	return opts, err
}
