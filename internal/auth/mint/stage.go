package mint

import (
	"log/slog"
	"net/http"
	"strings"
	"time"

	"github.com/awsutils/cwproxy/internal/auth"
	"github.com/awsutils/cwproxy/internal/auth/pat"
	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/reply"
	"github.com/awsutils/cwproxy/internal/telemetry/notice"
)

// Stage gives the backend the caller's own bearer token, or else a minted one. A personal access
// token is replaced, as it would let the backend into every other route.
func (m *Minter) Stage(next http.Handler) http.Handler {
	notices := notice.NewLimiter(m.Log, time.Minute)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		x := exchange.Of(r)
		// Earlier stages may have taken the header out of r. They have refused it if it is repeated.
		brought, _ := auth.Authorization(x.Request(), "Bearer")
		if brought != "" && !strings.HasPrefix(brought, pat.Prefix) {
			x.Vouch("Authorization", x.Request().Header["Authorization"][0])
		} else if x.Identity != nil { // nil for an address that bypasses sign-on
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
