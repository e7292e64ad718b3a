package cache

import (
	"net/http"
	"testing"

	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/exchange"
)

// after puts an earlier stage before the cache.
func after(stage func(*exchange.Exchange, *http.Request), next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		stage(exchange.Of(r), r)
		next.ServeHTTP(w, r)
	})
}

func TestVaryOnAnIdentityHeaderKeepsAPublicAnswerApart(t *testing.T) {
	withRig(t, "Cache-Control: s-maxage=60", func(g *rig, h http.Handler) {
		g.opts.Vary = []string{"X-Hexon-User"}
		g.before = func(_ http.ResponseWriter, r *http.Request) {
			exchange.Of(r).Vouch("X-Hexon-User", r.Header.Get("User"))
		}
		g.expect(h, "1", "User: a")
		g.expect(h, "2", "User: b")
		g.expect(h, "1", "User: a")
	})
}

func TestCallersWhomAServiceDoesNotNameShareNothing(t *testing.T) {
	withRig(t, "", func(g *rig, h http.Handler) {
		h = after(func(x *exchange.Exchange, _ *http.Request) {
			x.Identity = &exchange.Identity{Method: config.AuthForward}
		}, h)
		g.expect(h, "1", "X-Api-Key: the app's", "X-Session: a")
		g.expect(h, "2", "X-Api-Key: the app's", "X-Session: b")
	})
}

func TestAChosenRequestIDHidesNoClaim(t *testing.T) {
	withRig(t, "", func(g *rig, h http.Handler) {
		h = after(func(x *exchange.Exchange, r *http.Request) {
			x.ID = r.Header.Get("Id")
			x.Vouch("X-Request-Id", x.ID)
			x.Vouch("X-Org", r.Header.Get("Org"))
		}, h)
		g.expect(h, "1", "User: a", "Org: one", "Id: one")
		g.expect(h, "2", "User: a", "Org: two", "Id: two")
		g.expect(h, "1", "User: a", "Org: one", "Id: other")
	})
}
