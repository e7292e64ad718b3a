package e2e

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"testing"

	h "github.com/awsutils/cwproxy/e2e/harness"
)

// tokensConfig has routes to a backend that answers with the user, groups and Authorization it got.
func tokensConfig(t *testing.T, service string) string {
	backend := h.Script(t, func(r *h.Request) {
		r.Reply(h.Answer(200, r.Header.Get("X-Hexon-User")+"|"+r.Header.Get("Authorization")))
	})
	text := fmt.Sprintf("[service]\nlisten = '127.0.0.1:0'\nhostname = 'sso.test'\ndata_dir = %q\n%s\n", t.TempDir(), service) +
		h.AdminTOML + h.Users() + `
[[oidc.client]]
id = "robot"
secret = "robot-secret-robot-secret"
client_credentials = true
audiences = ["wiki"]
`
	for app, keys := range map[string]string{
		"wiki": "add_bearer = true", "chat": "forward_request_headers = true", "ally": "bearer_audiences = ['wiki']",
		"strict": "accept_pats = false", "admins": "groups = ['admins']",
	} {
		text += fmt.Sprintf("[[proxy.mapping]]\napp = %[1]q\nhost = '%[1]s.test'\nservice = 'http://%s'\nauth = true\n%s\n",
			app, backend.Addr, keys)
	}
	return text
}

func bear(proxy *h.FileProxy, app, token string) *h.Response {
	return proxy.Send(h.Head("GET / HTTP/1.1", "Host: "+app+".test", "Authorization: Bearer "+token)).Response()
}

func newPAT(proxy *h.FileProxy, args ...string) string {
	return strings.TrimSpace(proxy.Admin().Ctl(append([]string{"pats", "create"}, args...)...))
}

func patID(t *testing.T, proxy *h.FileProxy, user string) string {
	var list struct{ PATs []struct{ ID string } }
	if err := json.Unmarshal([]byte(proxy.Admin().Get("/v1/pats?user="+user)), &list); err != nil || len(list.PATs) != 1 {
		t.Fatalf("want one token, got %v, %v", list, err)
	}
	return list.PATs[0].ID
}

func mintedFor(t *testing.T, proxy *h.FileProxy, pat string) (token, claims string) {
	_, token, _ = strings.Cut(bear(proxy, "wiki", pat).ExpectStatus(200).Text(), "|Bearer ")
	parts := strings.Split(token, ".")
	if len(parts) != 3 {
		t.Fatalf("the backend got %q, want a JWT", token)
	}
	payload, _ := base64.RawURLEncoding.DecodeString(parts[1])
	return token, string(payload)
}

func TestPATActsAsItsUserUntilRevoked(t *testing.T) {
	t.Parallel()
	proxy := h.Gateway(t, "gw.toml", tokensConfig(t, ""), h.Env{"TRAFFIC_LOG": "full"})
	admin := proxy.Admin()
	alice, bob := newPAT(proxy, "alice", "deploy", "--allowed-ips", "127.0.0.0/8,::1"), newPAT(proxy, "bob", "backup")
	bear(proxy, "chat", alice).Expect(200, "alice|")
	bear(proxy, "admins", alice).Expect(200, "alice|")
	bear(proxy, "admins", bob).ExpectStatus(403)
	bear(proxy, "strict", alice).ExpectStatus(401)

	id := patID(t, proxy, "alice")
	h.Eventually(t, "the last use", func() bool { return strings.Contains(admin.Ctl("pats", "show", id), "last_used") })
	expectMention(t, admin.Ctl("pats", "list"), "backup")
	admin.Ctl("pats", "revoke", id)
	bear(proxy, "chat", alice).ExpectStatus(401)
	proxy.WaitStderr("PAT rejected")

	for want, args := range map[string][]string{
		"no such user": {"create", "nobody", "x"}, "at most 8760h": {"create", "bob", "x", "--ttl", "9000h"},
		"above zero": {"create", "bob", "x", "--ttl", "0s"}, "neither an address": {"create", "bob", "x", "--allowed-ips", "here"},
		"revoked": {"revoke", id},
	} {
		code, output := admin.TryCtl(append([]string{"pats"}, args...)...)
		expect(t, "cwctl failed", code != 0, true)
		expectMention(t, output, want)
	}
	proxy.Stop()
	expect(t, "a secret is logged", strings.Contains(proxy.Stdout()+proxy.Stderr(), bob), false)
	proxy = h.GatewayAt(t, proxy.Path, h.Options{})
	bear(proxy, "chat", bob).Expect(200, "bob|")
	bear(proxy, "chat", alice).ExpectStatus(401)
}

func TestMintedBearerFollowsTheDirectoryAndItsAudience(t *testing.T) {
	t.Parallel()
	text := tokensConfig(t, "")
	proxy := h.Gateway(t, "gw.toml", text)
	pat := newPAT(proxy, "alice", "deploy")
	token, claims := mintedFor(t, proxy, pat)
	for _, claim := range []string{`"iss":"http://sso.test`, `"sub":"alice"`, `"aud":"wiki"`, `"email":"alice@example.com"`, `"admins"`} {
		expectMention(t, claims, claim)
	}
	again, _ := mintedFor(t, proxy, pat)
	expect(t, "the second token", again, token)
	bear(proxy, "ally", token).ExpectStatus(200)
	bear(proxy, "chat", token).ExpectStatus(401)

	proxy.Rewrite(strings.Replace(text, "['users', 'admins']", "['users']", 1))
	_, claims = mintedFor(t, proxy, pat)
	expectMention(t, claims, `"groups":["users"]`)
	bear(proxy, "admins", pat).ExpectStatus(403)
	bear(proxy, "wiki", token).Expect(200, "alice|Bearer "+token)

	proxy.Rewrite(strings.Replace(text, "username = 'alice'", "username = 'alice'\ndisabled = true", 1))
	bear(proxy, "wiki", token).ExpectStatus(401)
	bear(proxy, "wiki", pat).ExpectStatus(401)
}

func TestAppsOwnBearerFallsThroughToTheSession(t *testing.T) {
	t.Parallel()
	port := h.FreePort(t)
	proxy := h.Gateway(t, "gw.toml", strings.Replace(tokensConfig(t, ""), "127.0.0.1:0", "127.0.0.1:"+port, 1))
	browser, wiki := h.NewBrowser(t, proxy.Addr, nil), "http://wiki.test:"+port+"/"
	browser.SignIn(wiki, "bob").Expect(200, "bob|Bearer ey")
	browser.Open(wiki, "Authorization: Bearer its-own").Expect(200, "bob|Bearer its-own")
	browser.Open(wiki, "Authorization: Bearer cwpat_dead").Expect(401, "")
	bear(proxy, "wiki", "its-own").ExpectStatus(401)
}

func TestBadBearersAreRefusedOnEveryProtocol(t *testing.T) {
	t.Parallel()
	ca := h.NewCA(t)
	cert := ca.Issue("sso.test", "wiki.test", "chat.test")
	proxy := h.Gateway(t, "gw.toml", tokensConfig(t,
		fmt.Sprintf("listen_tls = '127.0.0.1:0'\ntls_cert = %q\ntls_key = %q", cert.CertFile, cert.KeyFile)))
	browser := h.NewBrowser(t, proxy.TLSAddr(), ca.ClientConfig("sso.test"))
	robot := func(path string, form url.Values) string {
		credential := base64.StdEncoding.EncodeToString([]byte("robot:robot-secret-robot-secret"))
		return browser.Send("https://sso.test/oidc/"+path, form, "Authorization: Basic "+credential).Expect(200, "").Body
	}
	accessToken := func() string {
		var answer struct {
			Token string `json:"access_token"`
		}
		if err := json.Unmarshal([]byte(robot("token", url.Values{"grant_type": {"client_credentials"}})), &answer); err != nil {
			t.Fatal(err)
		}
		return answer.Token
	}
	good, revoked, access, revokedAccess := newPAT(proxy, "alice", "a"), newPAT(proxy, "bob", "b"), accessToken(), accessToken()
	minted, _ := mintedFor(t, proxy, good)
	bear(proxy, "wiki", revoked).ExpectStatus(200)
	bear(proxy, "wiki", revokedAccess).Expect(200, "client:robot|Bearer "+revokedAccess)
	proxy.Admin().Ctl("pats", "revoke", patID(t, proxy, "bob"))
	robot("revoke", url.Values{"token": {revokedAccess}})
	cases := []struct {
		name, app, token string
		status           int
	}{
		{"PAT", "chat", good, 200}, {"ID token", "wiki", minted, 200}, {"access token", "wiki", access, 200},
		{"revoked PAT", "wiki", revoked, 401}, {"revoked access token", "wiki", revokedAccess, 401},
		{"expired", "wiki", newPAT(proxy, "alice", "c", "--ttl", "1ms"), 401},
		{"wrong address", "wiki", newPAT(proxy, "alice", "d", "--allowed-ips", "127.0.0.9"), 401},
		{"another's ID token", "chat", minted, 401}, {"another's access token", "chat", access, 401},
		{"unsigned", "wiki", minted[:strings.LastIndex(minted, ".")+1], 401},
	}
	for _, protocol := range h.Protocols() {
		client := proxy.Client(protocol, ca.ClientConfig("sso.test"))
		for _, c := range cases {
			ask := func(name, value string) (int, http.Header) {
				req, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, protocol.URL(c.app+".test/"), nil)
				req.Header = http.Header{"Authorization": {"Bearer " + c.token}, name: {value}}
				resp, err := client.Do(req)
				if err != nil {
					t.Fatal(err)
				}
				defer resp.Body.Close()
				io.Copy(io.Discard, resp.Body)
				return resp.StatusCode, resp.Header
			}
			what := c.name + " over " + string(protocol)
			status, header := ask("Accept", "text/html")
			expect(t, what, status, c.status)
			if c.status == 401 {
				expectMention(t, header.Get("WWW-Authenticate"), `error="invalid_token"`)
				_, header = ask("Content-Type", "application/grpc")
				expect(t, what+" as gRPC", header.Get("Grpc-Status"), "16")
			}
		}
	}
}
