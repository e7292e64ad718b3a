package app

import (
	"net/http"

	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/forward"
	"github.com/awsutils/cwproxy/internal/reply"
	"github.com/awsutils/cwproxy/internal/route"
)

// router gives each request to the handler of its route. handlers is in the order of the routes.
func (b *builder) router(handlers []http.Handler) (http.Handler, error) {
	routes := b.cfg.Proxy.Routes
	table, err := route.New(routes)
	if err == nil && !b.cfg.Proxy.Enabled {
		table, err = route.New(nil)
	}
	if err != nil {
		return nil, err
	}
	pages, err := reply.LoadPages(b.cfg.Proxy.ErrorPages)
	if err != nil {
		return nil, err
	}
	names := make([]string, len(routes))
	// A sidecar's one route has a stock name, which would tell a reader of the log nothing.
	if sidecar := table.CatchAll() && routes[0].PassForwarded; !sidecar {
		for i := range routes {
			names[i] = routes[i].Name
		}
	}
	return &route.Router{Table: table, Names: names, Handlers: handlers, Pages: pages}, nil
}

func (b *builder) forwarder(r *config.Route, next http.RoundTripper) http.Handler {
	var vouched []string
	if name := b.cfg.Proxy.RequestIDHeader; name != "" {
		vouched = append(vouched, name)
	}
	return forward.New(*r, next, vouched...)
}
