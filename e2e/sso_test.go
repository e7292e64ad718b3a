package e2e

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/pquerna/otp/totp"

	h "github.com/awsutils/cwproxy/e2e/harness"
)

// A signOnSite is a proxy with the harness's users, whose routes lead to a backend that tells what it got.
type signOnSite struct {
	*h.FileProxy
	t    *testing.T
	text string
}

// newSignOnSite takes the keys of [service], more tables, and the keys of each route.
func newSignOnSite(t *testing.T, service, tables string, routes ...string) signOnSite {
	t.Helper()
	app := h.Script(t, func(r *h.Request) {
		r.Reply(h.Answer(200, fmt.Sprintf("%s user=%s cookie=%s;", r.RequestURI, r.Header.Get("X-Hexon-User"), r.Header.Get("Cookie"))))
	})
	text := fmt.Sprintf("[service]\nlisten = '127.0.0.1:0'\nhostname = 'sso.test'\ndata_dir = %q\n%s\n%s%s\n%s\n",
		t.TempDir(), service, h.AdminTOML, h.Users(), tables)
	for _, route := range routes {
		text += fmt.Sprintf("[[proxy.mapping]]\nservice = 'http://%s'\nauth = true\nadd_auth_headers = true\n%s\n", app.Addr, route)
	}
	return signOnSite{h.Gateway(t, "sso.toml", text), t, text}
}

func (s signOnSite) browser() *h.Browser { return h.NewBrowser(s.t, s.Addr, nil) }

const asScript = "Accept: application/json"

func TestOneSignInServesTwoDomainsAndOneSignOutEndsBoth(t *testing.T) {
	t.Parallel()
	site := newSignOnSite(t, "", "", "host = 'a.test'", "host = 'b.example'", "host = 'admin.test'\napp = 'admin'\ngroups = ['admins']")
	b := site.browser()
	b.SignIn("http://a.test/x?q=1&r=%2F", "bob").Expect(200, "/x?q=1&r=%2F user=bob cookie=;")
	b.Open("http://b.example/y").Expect(200, "/y user=bob cookie=;")
	b.Open("http://admin.test/").Expect(403, "bob")
	site.Admin().WaitMetric(`proxy_authz_failures{app="admin",host="admin.test"} 1`)
	site.Admin().WaitMetric(`proxy_oidc_flow_completed{host="a.test",provider="internal"} 1`)

	b.Send("http://a.test/_hexon/logout", nil, "Origin: http://other.test").Expect(403, "still signed in")
	confirm := b.Open("http://a.test/_hexon/logout")
	b.Open("http://a.test/", asScript).Expect(200, "user=bob")
	confirm.Submit().Expect(200, "signed out")
	b.Open("http://b.example/", asScript).Expect(401, "")
	b.Open("http://a.test/").Expect(200, `name="password"`)
}

func TestTwoTabsSignInEachToItsOwnURL(t *testing.T) {
	t.Parallel()
	b := newSignOnSite(t, "", "", "host = 'a.test'").browser()
	first, second := b.Open("http://a.test/one?n=1"), b.Open("http://a.test/two?n=2")
	second.Submit("username", "alice", "password", h.Password).Expect(200, "/two?n=2 user=alice")
	first.Submit("username", "alice", "password", h.Password).Expect(200, "/one?n=1 user=alice")
}

func TestCookiesOfAUserIn300GroupsStaySmallAndStayHere(t *testing.T) {
	t.Parallel()
	site := newSignOnSite(t, "", "", "host = 'a.test'")
	var groups string
	for i := range 300 {
		groups += fmt.Sprintf(", 'department-%d'", i)
	}
	site.Rewrite(strings.Replace(site.text, "'admins'", "'admins'"+groups, 1) + "groups = ['department-299']\n")
	b, home := site.browser(), &url.URL{Scheme: "http", Host: "a.test"}
	b.Jar.SetCookies(home, []*http.Cookie{{Name: "theme", Value: "dark"}})
	b.SignIn("http://a.test/", "alice").Expect(200, "user=alice cookie=theme=dark;")
	if all := fmt.Sprint(b.Jar.Cookies(home)); len(all) > 200 {
		t.Errorf("the cookies are large: %s", all)
	}
}

func TestDirectoryChangesNeedNoNewSignIn(t *testing.T) {
	t.Parallel()
	site := newSignOnSite(t, "", "", "host = 'a.test'\ngroups = ['admins']")
	b := site.browser()
	b.SignIn("http://a.test/", "alice").Expect(200, "user=alice")
	site.Rewrite(strings.Replace(site.text, "['users', 'admins']", "['users']", 1))
	b.Open("http://a.test/").Expect(403, "")
	site.Rewrite(strings.Replace(site.text, "username = 'alice'", "username = 'alice'\ndisabled = true", 1))
	b.Open("http://a.test/", asScript).Expect(401, "")
}

func TestSecondFactorAndReauthenticationAreAskedWhenNeeded(t *testing.T) {
	t.Parallel()
	site := newSignOnSite(t, "", "", "host = 'vault.test'\nrequire_second_factor = true",
		"host = 'a.test'\nreauth = [{path = '/pay', max_age = '3s'}]")
	b := site.browser()
	prompt := b.SignIn("http://a.test/", "carol")
	code, err := totp.GenerateCode(h.TOTPSecret, time.Now())
	if err != nil {
		t.Fatal(err)
	}
	prompt.Submit("code", code).Expect(200, "user=carol")
	b.Open("http://vault.test/").Expect(200, "user=carol")

	b = site.browser()
	b.SignIn("http://a.test/", "bob")
	b.Open("http://vault.test/").Expect(403, "A second factor is required")
	h.Eventually(t, "the sign-in to grow old", func() bool { return b.Open("http://a.test/pay", asScript).Status == 401 })
	b.Open("http://a.test/other").Expect(200, "user=bob")
	b.SignIn("http://a.test/pay?x=1", "bob").Expect(200, "/pay?x=1 user=bob")
}

func TestExpiredRevokedAndWrongHostSessionsAreRefusedOnEveryProtocol(t *testing.T) {
	t.Parallel()
	ca := h.NewCA(t)
	cert := ca.Issue("a.test", "b.test", "sso.test")
	site := newSignOnSite(t, fmt.Sprintf("listen_tls = '127.0.0.1:0'\ntls_cert = %q\ntls_key = %q", cert.CertFile, cert.KeyFile),
		"[proxy]\nsession_lifetime = '1h'", "host = 'a.test'", "host = 'b.test'")
	signIn := func(user string) string {
		b := h.NewBrowser(t, site.TLSAddr(), ca.ClientConfig(""))
		for _, c := range b.Jar.Cookies(b.SignIn("https://a.test/", user).Expect(200, "user="+user).URL) {
			if c.Name == "__Host-cwproxy_sso" {
				return c.Value
			}
		}
		t.Fatal("no session cookie")
		return ""
	}
	ask := func(client *http.Client, p h.Protocol, host, cookie string) *http.Response {
		req, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, p.URL(host+"/"), nil)
		req.Header.Set("Cookie", map[bool]string{true: "__Host-"}[p.Secure()]+"cwproxy_sso="+cookie)
		res, err := client.Do(req)
		if err != nil {
			t.Fatal(err)
		}
		_, _ = io.Copy(io.Discard, res.Body)
		res.Body.Close()
		return res
	}
	good, revoked := signIn("alice"), signIn("bob")
	site.Admin().Ctl("sessions", "revoke", "--user", "bob")
	site.Rewrite(strings.Replace(site.text, "'1h'", "'3s'", 1))
	expired, plain := signIn("alice"), site.Client(h.HTTP1, nil)
	h.Eventually(t, "the session to expire", func() bool { return ask(plain, h.HTTP1, "a.test", expired).StatusCode == http.StatusUnauthorized })
	for _, p := range h.Protocols() {
		client := site.Client(p, ca.ClientConfig(""))
		for name, c := range map[string]struct {
			host, cookie string
			status       int
		}{
			"good": {"a.test", good, 200}, "wrong host": {"b.test", good, 401},
			"revoked": {"a.test", revoked, 401}, "expired": {"a.test", expired, 401},
		} {
			res := ask(client, p, c.host, c.cookie)
			if res.StatusCode != c.status || res.Header.Get("Location")+res.Header.Get("Set-Cookie") != "" {
				t.Errorf("%s, %s: got %d with %v, want %d", p, name, res.StatusCode, res.Header, c.status)
			}
		}
	}
}

func TestBypassIsOnlyForKnownAddresses(t *testing.T) {
	t.Parallel()
	b := newSignOnSite(t, "trusted_proxies = ['127.0.0.0/8']", "",
		"host = 'a.test'\ngroups = ['admins']\nbypass_auth_cidrs = ['192.0.2.0/24', '127.0.0.0/8']").browser()
	b.Open("http://a.test/", asScript, "X-Forwarded-For: 192.0.2.7", "X-Hexon-User: alice").Expect(200, "user= ")
	b.Open("http://a.test/", asScript, "X-Forwarded-For: 198.51.100.7").Expect(401, "")
	b.Open("http://a.test/", asScript, "X-Forwarded-For: unknown").Expect(401, "")
}

func TestRateLimitsAndCanariesKnowTheUser(t *testing.T) {
	t.Parallel()
	next := h.Script(t, func(r *h.Request) { r.Reply(h.Answer(200, "canary")) })
	canary := fmt.Sprintf("[proxy.mapping.canary]\nenabled = true\nservice = ['http://%s']\n", next.Addr)
	site := newSignOnSite(t, "", "", "host = 'a.test'\nrate_limit = '2/1h'\nrate_limit_per_user = true",
		"host = 'qa.test'\n"+canary+"weight = 0\nbypass_groups = ['admins']",
		"host = 'half.test'\n"+canary+"weight = 50\nsticky = true\nsticky_key = 'user'")
	alice, bob := site.browser(), site.browser()
	alice.SignIn("http://a.test/", "alice").Expect(200, "")
	alice.Open("http://a.test/").Expect(200, "")
	alice.Open("http://a.test/").Expect(429, "")
	bob.SignIn("http://a.test/", "bob").Expect(200, "")
	alice.Open("http://qa.test/").Expect(200, "canary")
	bob.Open("http://qa.test/").Expect(200, "user=bob")
	version := bob.Open("http://half.test/").Body == "canary"
	for range 6 {
		if other := site.browser().SignIn("http://half.test/", "bob").Expect(200, ""); (other.Body == "canary") != version {
			t.Fatal("the same user got another version in another browser")
		}
	}
}

func TestOperatorsListAndRevokeSessions(t *testing.T) {
	t.Parallel()
	site := newSignOnSite(t, "", "[[proxy.oidc_provider]]\nname = 'corp'\nclient_id = 'c'\nissuer = 'http://"+h.RefusingAddr(t)+"'",
		"host = 'a.test'", "host = 'corp.test'\noidc_providers = ['corp']")
	alice, bob, admin := site.browser(), site.browser(), site.Admin()
	alice.SignIn("http://a.test/", "alice")
	bob.SignIn("http://a.test/", "bob")
	bob.Open("http://corp.test/").Expect(503, "unavailable")
	if out := admin.Ctl("auth", "status"); !strings.Contains(out, "http://sso.test") || !strings.Contains(out, "discovery at") {
		t.Errorf("auth status:\n%s", out)
	}
	if out := admin.Ctl("sessions", "list", "--user", "bob", "--type", "host"); strings.Count(out, "bob") != 1 || strings.Contains(out, "alice") {
		t.Errorf("sessions list:\n%s", out)
	}
	var listed struct{ Sessions []struct{ ID string } }
	if err := json.Unmarshal([]byte(admin.Get("/v1/sessions?user=bob&type=signin")), &listed); err != nil || len(listed.Sessions) != 1 {
		t.Fatal(listed, err)
	}
	if out := admin.Ctl("sessions", "revoke", listed.Sessions[0].ID); !strings.Contains(out, "revoked: 2") {
		t.Errorf("sessions revoke: %s", out)
	}
	bob.Open("http://a.test/").Expect(200, `name="password"`)
	alice.Open("http://a.test/").Expect(200, "user=alice")
	for _, args := range [][]string{{"revoke"}, {"revoke", "nothing"}, {"list", "--type", "odd"}} {
		if code, out := admin.TryCtl(append([]string{"sessions"}, args...)...); code == 0 {
			t.Errorf("%v succeeded: %s", args, out)
		}
	}
}
