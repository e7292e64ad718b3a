package e2e

import (
	"fmt"
	"testing"

	h "github.com/awsutils/cwproxy/e2e/harness"
)

func TestPublicAnswersThatVaryByUserStayTheUsers(t *testing.T) {
	t.Parallel()
	text := fmt.Sprintf("[service]\nlisten = '127.0.0.1:0'\nhostname = 'sso.test'\ndata_dir = %q\n", t.TempDir()) +
		h.AdminTOML + h.Users()
	routes := map[string]struct{ vary, keys string }{
		"backend": {"X-Hexon-User", ""},
		"route":   {"Accept-Language", "cache.vary = ['x-hexon-user']"},
	}
	for app, route := range routes {
		backend := h.Script(t, func(r *h.Request) {
			r.Reply(h.Answer(200, "for "+r.Header.Get("X-Hexon-User"), "Cache-Control: public, max-age=600", "Vary: "+route.vary))
		})
		text += fmt.Sprintf("[[proxy.mapping]]\nhost = '%s.test'\nservice = 'http://%s'\nauth = true\n"+
			"add_auth_headers = true\ncache.ttl_s = 600\n%s\n", app, backend.Addr, route.keys)
	}
	proxy := h.Gateway(t, "gw.toml", text)
	alice, aliceAgain, bob := newPAT(proxy, "alice", "one"), newPAT(proxy, "alice", "two"), newPAT(proxy, "bob", "one")
	for app := range routes {
		client := proxy.Dial() // one connection, so that each answer is stored before the next request
		for _, step := range []struct{ token, body, cache string }{
			{alice, "for alice", "fwd=miss; stored"},
			{bob, "for bob", "fwd=miss; stored"},
			{aliceAgain, "for alice", "; hit"},
			{bob, "for bob", "; hit"},
		} {
			client.Send(h.Head("GET / HTTP/1.1", "Host: "+app+".test", "Authorization: Bearer "+step.token))
			expectMention(t, client.Response().Expect(200, step.body).Head, step.cache)
		}
	}
}
