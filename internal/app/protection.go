package app

import (
	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/exchange"
)

func (b *builder) firewall(*config.Config) (exchange.Stage, error)        { return nil, nil }
func (b *builder) protectOwnPages(*config.Config) (exchange.Stage, error) { return nil, nil }
func (b *builder) globalLimits(*config.Route) (exchange.Stage, error)     { return nil, nil }
func (b *builder) proofOfWork(*config.Route) (exchange.Stage, error)      { return nil, nil }
