package app

import (
	"net/http"
	"strings"
	"time"

	"github.com/awsutils/cwproxy/internal/auth/portal"
	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/content/rewrite"
	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/telemetry/notice"
)

func (b *builder) rewrite(r *config.Route) (exchange.Stage, error) {
	return rewrite.New(rewrite.Options{
		Addresses: b.addresses(r), HTML: r.RewriteHost && r.RewriteHTML, Injections: b.injections(r),
		Brotli: b.cfg.BrotliFor(r),
		Duration: b.metrics.Latency("proxy_rewrite_duration",
			"Time spent rewriting a page and passing it on.", "app").With(r.Name),
		Buffers: b.metrics.Counter("proxy_buffer_pool_gets", "Buffers taken for rewriting pages."),
		Notices: notice.NewLimiter(b.log, time.Minute),
	}), nil
}

// pagePolicy lets a route's injections run under a Content-Security-Policy that the config sets.
func (b *builder) pagePolicy(r *config.Route) (exchange.Stage, error) {
	listed, set := r.Headers, r.CSP != ""
	if listed == nil {
		listed = b.cfg.Proxy.Headers
	}
	for name := range listed {
		set = set || strings.HasPrefix(http.CanonicalHeaderKey(name), "Content-Security-Policy")
	}
	if !set {
		return nil, nil
	}
	return rewrite.Admit(b.injections(r)), nil
}

// injections lists all that is added to a route's pages.
func (b *builder) injections(r *config.Route) (all []rewrite.Injection) {
	if r.RewriteHost && r.RewriteHTML && r.InjectScript {
		all = rewrite.Interceptor(b.addresses(r))
	}
	if s := r.Speculation; s != nil {
		all = append(all, rewrite.Speculation(s.Action, s.Eagerness, r.PathPrefix))
	}
	if r.Auth && r.InjectToolbar {
		all = append(all, portal.Toolbar(r.Name))
	}
	return all
}

// addresses says what a route's backends are called by themselves, and what by clients.
func (b *builder) addresses(r *config.Route) (a rewrite.Addresses) {
	for _, pair := range r.RewriteHosts {
		a.Pairs = append(a.Pairs, [2]string(pair))
	}
	if r.StaticRoot != "" || r.Redirect != nil || r.Respond != nil {
		return a // these answer in the client's terms
	}
	a.Prefix = rewrite.NewPrefix(r.RewritePattern, r.RewriteReplacement)
	if a.Answering = r.RewriteHost; !a.Answering {
		return a
	}
	if r.HostHeader != "" && r.HostHeader != r.Host {
		a.Backends = append(a.Backends, r.HostHeader)
	}
	_, pool := b.cfg.PoolOf(r)
	for _, backend := range pool.Backends {
		if backend.Host != "" {
			a.Backends = append(a.Backends, strings.ToLower(backend.Host))
		}
	}
	return a
}
