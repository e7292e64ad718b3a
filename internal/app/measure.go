package app

import (
	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/exchange"
)

func (b *builder) measure(*config.Route) (exchange.Stage, error)      { return nil, nil }
func (b *builder) serverTiming(*config.Route) (exchange.Stage, error) { return nil, nil }
