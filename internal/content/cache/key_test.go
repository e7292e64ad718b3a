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

func TestVaryOnAnIdentityHeaderKeepsPublicAnswersApart(t *testing.T) {
	for _, name := range []string{"X-Hexon-User", "Remote-User", "Authorization"} {
		for _, byBackend := range []bool{true, false} {
			withRig(t, "Cache-Control: s-maxage=60", func(g *rig, h http.Handler) {
				g.opts.IdentityHeaders = []string{"Remote-User", "Authorization"}
				if !byBackend {
					g.opts.Vary = []string{name}
				}
				g.before = func(w http.ResponseWriter, r *http.Request) {
					if x := exchange.Of(r); x.Identity != nil {
						x.Vouch(name, x.Identity.User)
					}
					if byBackend {
						w.Header().Set("Vary", name)
					}
				}
				for range 2 {
					g.expect(h, "1")
					g.expect(h, "2", "User: a")
					g.expect(h, "3", "User: b")
					g.expect(h, "4", name+": a")
				}
			})
		}
	}
}

func TestVaryTellsAPassedForwardingHeaderFromADroppedOne(t *testing.T) {
	withRig(t, "Vary: X-Forwarded-Tenant", func(g *rig, h http.Handler) {
		stranger := after(func(x *exchange.Exchange, _ *http.Request) { x.PeerTrusted = false }, h)
		g.expect(stranger, "1", "X-Forwarded-Tenant: a")
		g.expect(h, "2", "X-Forwarded-Tenant: a")
		g.expect(h, "2", "X-Forwarded-Tenant: a")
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
