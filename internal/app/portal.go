package app

import (
	"github.com/awsutils/cwproxy/internal/auth/portal"
	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/exchange"
)

func (b *builder) portal(cfg *config.Config) (_ exchange.Stage, err error) {
	o := portal.Options{Config: cfg}
	if !cfg.Proxy.Enabled || !cfg.UsesSSO() && cfg.Proxy.Hostname == "" {
		return nil, nil
	}
	if !cfg.UsesSSO() {
		return portal.New(o)
	}
	if o.Visitor, err = b.visitor(); err != nil {
		return nil, err
	}
	if o.Keys, err = b.keys(); err != nil {
		return nil, err
	}
	if cfg.Directory.On() && cfg.Proxy.PATMaxPerUser > 0 {
		if o.Tokens, err = b.pats(); err != nil {
			return nil, err
		}
	}
	return portal.New(o)
}
