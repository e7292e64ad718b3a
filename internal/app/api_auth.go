package app

import (
	"github.com/awsutils/cwproxy/internal/admin"
	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/exchange"
)

func (b *builder) apiAuth(*config.Route) (exchange.Stage, error) { return nil, nil }
func (p *proxy) usageEndpoints(*admin.API)                       {}
