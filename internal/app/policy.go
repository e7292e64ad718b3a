package app

import (
	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/exchange"
	"net/http"
)

func (b *builder) requestID(*config.Config) (exchange.Stage, error)      { return nil, nil }
func (b *builder) allowedHosts(*config.Config) (exchange.Stage, error)   { return nil, nil }
func (b *builder) responseHeaders(*config.Route) (exchange.Stage, error) { return nil, nil }
func (b *builder) subnets(*config.Route) (exchange.Stage, error)         { return nil, nil }
func (b *builder) cors(*config.Route) (exchange.Stage, error)            { return nil, nil }
func (b *builder) methods(*config.Route) (exchange.Stage, error)         { return nil, nil }
func (b *builder) maintenance(*config.Route) (exchange.Stage, error)     { return nil, nil }
func (b *builder) ownAnswer(*config.Route) (name string, h http.Handler, err error) {
	return "", nil, nil
}
