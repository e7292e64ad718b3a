package app

import (
	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/exchange"
)

func (b *builder) signingEndpoints(*config.Config) (exchange.Stage, error) { return nil, nil }
func (b *builder) vouchIdentity(*config.Route) (exchange.Stage, error)     { return nil, nil }
