package app

import (
	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/exchange"
)

func (b *builder) overload(*config.Config) (exchange.Stage, error) { return nil, nil }
