package mint

import (
	"log/slog"
	"net/http"
	"time"

	"github.com/awsutils/cwproxy/internal/auth"
	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/reply"
	"github.com/awsutils/cwproxy/internal/telemetry/notice"
)

// Stage gives the backend a minted token, unless the request has a bearer token. It never has a
// personal access token, which the bearer stage takes out.
func (m *Minter) Stage(next http.Handler) http.Handler {
	notices := notice.NewLimiter(m.Log, time.Minute)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		x := exchange.Of(r)
		brought, _ := auth.Authorization(r, "Bearer") // the bearer stage has refused a repeated one
		// A caller whose address bypasses sign-on has no identity.
		if brought == "" && x.Identity != nil {
			header, err := m.Header(x, x.Identity)
			if err != nil {
				notices.Log(slog.LevelError, "mint", "cannot give the backend a bearer token",
					slog.String("event", "proxy.bearer_inject"), slog.String("app", x.Route), slog.Any("error", err))
				reply.Fail(w, r, auth.Unavailable(x, err).Failure)
				return
			}
			x.Vouch("Authorization", header)
		}
		next.ServeHTTP(w, r)
	})
}
