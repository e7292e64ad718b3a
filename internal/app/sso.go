package app

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/awsutils/cwproxy/internal/auth/sso"
	"github.com/awsutils/cwproxy/internal/auth/sso/outside"
	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/live"
)

func (b *builder) callbacks(cfg *config.Config) (exchange.Stage, error) {
	if !cfg.UsesSSO() {
		return nil, nil
	}
	s, err := b.sso()
	if err != nil {
		return nil, err
	}
	return s.Endpoints, nil
}

func (b *builder) signOn(route *config.Route) (exchange.Stage, error) {
	if !route.Auth {
		return nil, nil
	}
	s, err := b.sso()
	if err != nil {
		return nil, err
	}
	return s.Gate(route)
}

func (b *builder) visitor() (sso.Visitor, error) {
	s, err := b.sso()
	if err != nil {
		return nil, err
	}
	return s.Visitor, nil
}

// A keptSSO lets the routes of one build share a sign-on, and the admin API find the serving one.
type keptSSO struct {
	built   *sso.SSO
	builtBy *live.Build
	serving atomic.Pointer[sso.SSO]
}

func (b *builder) sso() (*sso.SSO, error) {
	kept := keepAuthState(b, "sign-on", func() *keptSSO { return new(keptSSO) })
	if kept.builtBy == b.live {
		return kept.built, nil
	}
	opts, err := b.ssoOptions()
	if err != nil {
		return nil, err
	}
	s, err := sso.New(opts)
	if err != nil {
		return nil, err
	}
	kept.built, kept.builtBy = s, b.live
	b.live.OnCommit(func() { kept.serving.Store(s) })
	if every := opts.GroupRefreshInterval; every > 0 && opts.GroupRefreshIdle && len(opts.Outside) > 0 {
		keepAuthState(b, "group monitor "+every.String(), func() *sso.Monitor {
			return sso.NewMonitor(every, kept.serving.Load)
		})
	}
	return s, nil
}

func (b *builder) ssoOptions() (opts sso.Options, err error) {
	cfg := b.cfg
	listensTLS := slices.ContainsFunc(cfg.Service.AllListeners(), func(l config.Listener) bool { return l.TLS })
	opts = sso.Options{
		DefaultSigningOn: cfg.Proxy.DefaultSigningOn, Hosts: cfg.SignOnHosts(), Metrics: b.metrics, Log: b.log,
		BehindTLS: !listensTLS && strings.HasPrefix(cfg.Origin(), "https:"),
		Outside:   map[string]*outside.Provider{},
	}
	if cfg.Directory.On() || len(cfg.Proxy.OutsideProviders) == 0 {
		opts.Offered = []string{config.InternalProvider}
	}
	for _, settings := range cfg.Proxy.OutsideProviders {
		if opts.Outside[settings.Name], err = b.outsideProvider(settings); err != nil {
			return opts, fmt.Errorf("provider %q: %w", settings.Name, err)
		}
		opts.Offered = append(opts.Offered, settings.Name)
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
	if opts.Internal, err = b.provider(); err != nil {
		return opts, err
	}
	users, err := b.directory()
	if err != nil {
		return opts, err
	}
	opts.Lookup = users.Lookup
	opts.Leases = keepAuthState(b, "leases", func() *sso.Leases { return sso.NewLeases(records, opts.Keys) })
	return opts, nil
}

func (b *builder) outsideProvider(settings config.OutsideProvider) (_ *outside.Provider, err error) {
	var authorities []byte
	if settings.CA != "" {
		if authorities, err = os.ReadFile(settings.CA); err != nil {
			return nil, err
		}
	}
	key := "outside provider " + config.Fingerprint(settings, string(authorities))
	return live.Keep(b.live, key, func() (*outside.Provider, error) { return outside.New(settings, authorities, b.log) })
}
