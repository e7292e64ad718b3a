package app

import (
	"github.com/awsutils/cwproxy/internal/admin"
	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/exchange"
)

func (b *builder) callbacks(*config.Config) (exchange.Stage, error) { return nil, nil }
func (b *builder) signOn(*config.Route) (exchange.Stage, error)     { return nil, nil }
func (p *proxy) sessionEndpoints(*admin.API)                        {}
