package app

import (
	"net/http"
	"slices"
	"strings"

	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/forward"
	"github.com/awsutils/cwproxy/internal/live"
	"github.com/awsutils/cwproxy/internal/reply"
	"github.com/awsutils/cwproxy/internal/route"
)

// router gives each request to the handler of its route. handlers is in the order of the routes.
func (b *builder) router(handlers []http.Handler) (http.Handler, error) {
	routes := b.cfg.Proxy.Routes
	table, err := b.routeTable()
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

func (b *builder) routeTable() (*route.Table, error) {
	return live.Once(b.live, "route table", func() (*route.Table, error) {
		table, err := route.New(b.cfg.Proxy.Routes)
		if err == nil && !b.cfg.Proxy.Enabled {
			return route.New(nil)
		}
		return table, err
	})
}

func (b *builder) forwarder(r *config.Route, next http.RoundTripper) http.Handler {
	vouched := slices.Concat(b.identityHeaders(), r.APIAuth.Vouches())
	if r.Canary != nil && r.Canary.Enabled && r.Canary.Header != "" {
		vouched = append(vouched, r.Canary.Header)
	}
	if name := b.cfg.Proxy.RequestIDHeader; name != "" {
		vouched = append(vouched, name)
	}
	return forward.New(*r, next, vouched...)
}

// identityHeaders returns the headers in which any route describes its callers. No route takes them
// from a client, since an open route may share its backend with a guarded one. Authorization and
// Cookie stay the client's own, except on a route that replaces them.
func (b *builder) identityHeaders() []string {
	return live.OnceValue(b.live, "identity headers", func() (names []string) {
		for _, name := range b.cfg.Proxy.IdentityHeaders() {
			if !strings.HasPrefix(name, "X-Hexon-") { // the forwarder knows that family
				names = append(names, name)
			}
		}
		for i := range b.cfg.Proxy.Routes {
			for _, name := range b.cfg.Proxy.Routes[i].APIAuth.Vouches() {
				name = http.CanonicalHeaderKey(name)
				if name != "Authorization" && name != "Cookie" && !slices.Contains(names, name) {
					names = append(names, name)
				}
			}
		}
		return names
	})
}
