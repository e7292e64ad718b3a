package app

import (
	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/forward/retry"
	"github.com/awsutils/cwproxy/internal/live"
	"github.com/awsutils/cwproxy/internal/transport"
	"net/http"
)

func (b *builder) backends(route *config.Route) (http.RoundTripper, error) {
	return live.Keep(b.live, "transport "+route.Backends[0].String(), func() (transport.Transport, error) {
		return transport.New(route.Backends[0], b.cfg.Service.Engine), nil
	})
}

func (b *builder) retry(route *config.Route, next http.RoundTripper) http.RoundTripper {
	return retry.New(route.Retry, next)
}
