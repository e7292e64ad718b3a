package app

import (
	"github.com/awsutils/cwproxy/internal/admin"
	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/exchange"
)

func (b *builder) catalogue(*config.Config) (exchange.Stage, error) { return nil, nil }
func (p *proxy) catalogueEndpoints(*admin.API)                      {}
