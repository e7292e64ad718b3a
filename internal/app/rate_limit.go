package app

import (
	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/exchange"
)

func (b *builder) rateLimit(*config.Route) (exchange.Stage, error)       { return nil, nil }
func (b *builder) callerRateLimit(*config.Route) (exchange.Stage, error) { return nil, nil }
