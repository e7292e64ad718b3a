package bearer

import (
	"errors"
	"log/slog"
	"maps"
	"net/http"
	"slices"
	"time"

	"github.com/awsutils/cwproxy/internal/auth"
	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/reply"
	"github.com/awsutils/cwproxy/internal/telemetry/metrics"
	"github.com/awsutils/cwproxy/internal/telemetry/notice"
)

// Options configure the stage for one route.
type Options struct {
	Verifier *Verifier
	// Audiences are those whose access and ID tokens open the route.
	Audiences  []string
	AcceptPATs bool
	CacheTTL   time.Duration
	// Failures may be nil.
	Failures *metrics.Counter
	Log      *slog.Logger
}

var (
	errAudience = errors.New("the token is for another audience; see the route's bearer_audiences")
	errNoPATs   = errors.New("the route accepts no personal access tokens")
)

// New returns the stage. It sets the exchange's identity for a valid token of the proxy's, refuses
// one that is not valid, and leaves every other request to sign-on.
func New(opts Options) exchange.Stage {
	notices := notice.NewLimiter(opts.Log, 10*time.Second)
	return func(next http.Handler) http.Handler { return &gate{opts, notices, next} }
}

type gate struct {
	Options
	notices *notice.Limiter
	next    http.Handler
}

func (g *gate) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	token, err := auth.Authorization(r, "Bearer")
	if token == "" && err == nil {
		g.next.ServeHTTP(w, r)
		return
	}
	x := exchange.Of(r)
	if err != nil {
		g.refuse(w, r, &Rejection{Err: err})
		return
	}
	caller, err := g.Verifier.Verify(x, token, x.Client, g.CacheTTL)
	if errors.Is(err, ErrForeign) {
		g.next.ServeHTTP(w, r)
		return
	}
	if err == nil {
		err = g.admits(caller)
	}
	if err != nil {
		g.refuse(w, r, err)
		return
	}
	x.Identity = &caller.Identity
	if caller.Method == MethodPAT {
		r = withoutAuthorization(r)
	}
	g.next.ServeHTTP(w, r)
}

func (g *gate) admits(caller *Caller) error {
	var err error
	switch isPAT := caller.Method == MethodPAT; {
	case isPAT && !g.AcceptPATs:
		err = errNoPATs
	case isPAT || slices.ContainsFunc(caller.Audience, func(a string) bool { return slices.Contains(g.Audiences, a) }):
		return nil
	default:
		err = errAudience
	}
	return &Rejection{Method: caller.Method, User: caller.User, Err: err}
}

// withoutAuthorization keeps a personal access token from the backend, whatever the route forwards:
// with it, the backend could act as the user on every other route.
func withoutAuthorization(r *http.Request) *http.Request {
	clean := *r
	clean.Header = maps.Clone(r.Header)
	delete(clean.Header, "Authorization")
	return &clean
}

func (g *gate) refuse(w http.ResponseWriter, r *http.Request, err error) {
	x := exchange.Of(r)
	event, app := slog.String("event", "handlers.bearer"), slog.String("app", x.Route)
	rejection, ok := errors.AsType[*Rejection](err)
	if !ok {
		g.notices.Log(slog.LevelError, "undecided", "cannot check a bearer token", event, app, slog.Any("error", err))
		reply.Fail(w, r, auth.Unavailable(x, err).Failure)
		return
	}
	message := "bearer token rejected"
	if rejection.Method == MethodPAT {
		message = "PAT rejected"
	}
	g.Failures.Inc()
	g.notices.Log(slog.LevelWarn, message, message, event, slog.Bool("audit", true), app,
		slog.String("user", rejection.User), slog.String("client", x.Client.String()), slog.Any("error", err))
	w.Header().Set("WWW-Authenticate", `Bearer realm="cwproxy", error="invalid_token"`)
	reply.Fail(w, r, exchange.Refusal(http.StatusUnauthorized, auth.CauseWrong, err))
}
