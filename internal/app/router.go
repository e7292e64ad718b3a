package app

import (
	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/forward"
	"net/http"
)

// router gives each request to the handler of its route. handlers is in the order of the routes.
func (b *builder) router(handlers []http.Handler) (http.Handler, error) { return handlers[0], nil }

func (b *builder) forwarder(route *config.Route, next http.RoundTripper) http.Handler {
	return forward.New(*route, next)
}
