package app

import (
	"log/slog"
	"net/http"

	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/forward"
	"github.com/awsutils/cwproxy/internal/forward/retry"
	"github.com/awsutils/cwproxy/internal/http1"
	"github.com/awsutils/cwproxy/internal/observe"
	"github.com/awsutils/cwproxy/internal/reply"
	"github.com/awsutils/cwproxy/internal/transport"
)

// A generation is everything built from one version of the config.
type generation struct {
	handler http.Handler // inner, behind observe
	inner   http.Handler
	observe exchange.Stage
	close   func() // called once replaced; exchanges under way finish
}

// newGeneration lays out a request's way: observe, log, forward, retry, transport.
func newGeneration(cfg *config.Config, tel *telemetry, log *slog.Logger) *generation {
	route := cfg.Routes[0]
	backend := transport.New(route.Backends[0], cfg.Service.Engine)
	return observed(cfg, tel, log, forward.New(route, retry.New(route.Retry, backend)), backend.Close)
}

// observed returns a generation that observes and logs what inner serves.
func observed(
	cfg *config.Config, tel *telemetry, log *slog.Logger, inner http.Handler, done func(),
) *generation {
	begin := observe.New(observe.Options{TrustedProxies: cfg.Service.TrustedProxies, Log: log})
	entries := tel.stage(cfg.Telemetry)
	stage := func(next http.Handler) http.Handler { return begin(entries(next)) }
	return &generation{handler: stage(inner), inner: inner, observe: stage, close: done}
}

// refuse answers a request that the wire engine would not serve, and observes it like any other.
func (g *generation) refuse(w http.ResponseWriter, r *http.Request, err *http1.ProtocolError) {
	g.observe(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		reply.Fail(w, r, &exchange.Failure{Cause: refusalCause(err.Status), Err: err})
	})).ServeHTTP(w, r)
}

func refusalCause(status int) exchange.Cause {
	switch status {
	case http.StatusRequestTimeout:
		return exchange.ClientTimeout
	case http.StatusRequestHeaderFieldsTooLarge:
		return exchange.HeadTooLarge
	case http.StatusExpectationFailed:
		return exchange.BadExpectation
	case http.StatusNotImplemented:
		return exchange.NotImplemented
	case http.StatusHTTPVersionNotSupported:
		return exchange.BadVersion
	}
	return exchange.BadRequest
}
