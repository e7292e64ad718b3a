package app

import (
	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/exchange"
)

func (b *builder) waf(*config.Route) (exchange.Stage, error) { return nil, nil }
