package app

import (
	"context"
	"net/http"

	"github.com/awsutils/cwproxy/internal/admin"
	"github.com/awsutils/cwproxy/internal/config"
)

// endpoints lists what adds to the admin API. Each is a method in the file of its feature. It runs
// once, so its handlers look up the current generation at each call.
func (p *proxy) endpoints() []func(*admin.API) {
	return []func(*admin.API){
		admin.Profiles,
		p.metricsEndpoints,
		p.overviewEndpoints,
		p.connectionEndpoints,
	}
}

// startAdmin serves the admin API, if it is on, until stop is called. The first generation must be
// in place. The end of ctx means that the proxy is draining.
func (p *proxy) startAdmin(ctx context.Context, cfg *config.Config) (stop func(), err error) {
	if !cfg.Admin.On() {
		return func() {}, nil
	}
	api := admin.New(p.adminKey)
	for _, add := range p.endpoints() {
		add(api)
	}
	api.HandleOpen("GET /livez", func(w http.ResponseWriter, _ *http.Request) { admin.OK(w) })
	api.HandleOpen("GET /readyz", func(w http.ResponseWriter, _ *http.Request) {
		if state := p.condition(ctx); state != "ok" {
			admin.Error(w, http.StatusServiceUnavailable, state)
			return
		}
		admin.OK(w)
	})
	return api.Serve(ctx, cfg.Admin.Listen, p.log)
}

// adminKey returns the key in force. A reload that turns the API off leaves none.
func (p *proxy) adminKey() string {
	if a := p.current.Load().cfg.Admin; a.On() {
		return a.APIKey
	}
	return ""
}

// condition is "ok" if the proxy should be sent traffic, and otherwise says why not.
func (p *proxy) condition(running context.Context) string {
	switch {
	case running.Err() != nil:
		return "draining"
	default:
		return "ok"
	}
}
