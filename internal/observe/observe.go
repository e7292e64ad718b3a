// Package observe is the first stage of every exchange, refused ones included. It begins the
// exchange, works out who the client is, contains panics and reports failures.
package observe

import (
	"fmt"
	"log/slog"
	"net/http"
	"net/netip"
	"runtime/debug"
	"time"

	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/http1"
	"github.com/awsutils/cwproxy/internal/reply"
	"github.com/awsutils/cwproxy/internal/telemetry/notice"
)

// Options configures the stage.
type Options struct {
	// TrustedProxies are the peers whose X-Forwarded-For is believed.
	TrustedProxies []netip.Prefix
	Log            *slog.Logger
}

// New returns the stage.
func New(opts Options) exchange.Stage {
	notices := notice.NewLimiter(opts.Log, time.Second)
	return func(next http.Handler) http.Handler {
		return &observer{trusted: opts.TrustedProxies, notices: notices, next: next}
	}
}

type observer struct {
	trusted networks
	notices *notice.Limiter
	next    http.Handler
}

func (o *observer) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	peer := http1.Peer(r) // an invalid address matches no rule
	x, w, r := exchange.Begin(w, r)
	o.trusted.locate(x, peer, r.Header)
	defer o.end(x, r)
	o.next.ServeHTTP(w, r)
}

func (o *observer) end(x *exchange.Exchange, r *http.Request) {
	p := recover()
	if p != nil && p != any(http.ErrAbortHandler) {
		o.notices.Log(slog.LevelError, "panic", "panic while serving a request",
			slog.Any("panic", p), slog.String("stack", string(debug.Stack())))
		clear(x.Response.Header())
		err := fmt.Errorf("panic: %v", p)
		reply.Fail(&x.Response, r, &exchange.Failure{Cause: exchange.Internal, Err: err})
		return
	}
	if f := x.Failure; f != nil && f.Culprit() != exchange.Client {
		o.notices.Log(slog.LevelError, string(f.Cause), "request failed",
			slog.String("event", "proxy.error"), slog.String("method", r.Method),
			slog.String("path", r.URL.Path), slog.Int("status", x.Status()),
			slog.String("cause", string(f.Cause)), slog.Any("error", f.Err))
	}
	if p != nil {
		panic(p)
	}
	x.End()
}
