package app

import (
	"github.com/awsutils/cwproxy/internal/admin"
	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/exchange"
	"net/http"
)

func (b *builder) canary(*config.Route) (exchange.Stage, error) { return nil, nil }
func (p *proxy) canaryEndpoints(*admin.API)                     {}
func (b *builder) split(route *config.Route) (http.RoundTripper, error) {
	id, settings := b.cfg.PoolOf(route)
	return b.toward(route, id, settings)
}
