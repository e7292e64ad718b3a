package app

import (
	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/exchange"
)

func (b *builder) acmeChallenge(*config.Config) (exchange.Stage, error) { return nil, nil }
func (b *builder) httpsRedirect(*config.Config) (exchange.Stage, error) { return nil, nil }
