package e2e

import (
	"crypto/sha256"
	"crypto/tls"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"html"
	"net/http"
	"net/http/httptest"
	"net/url"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/pquerna/otp/totp"

	h "github.com/awsutils/cwproxy/e2e/harness"
	"github.com/awsutils/cwproxy/internal/config/passhash"
)

const (
	wikiCallback = "https://wiki.test/callback"
	pkceVerifier = "a-verifier-that-is-at-least-forty-three-characters"
)

// An issuer is a gateway with users and registered clients.
type issuer struct {
	*h.FileProxy
	t            *testing.T
	origin, text string
	tls          *tls.Config
	addr         string
	logouts      chan string
}

// startIssuer serves over TLS, with sign-in by certificate, if it is given an authority.
func startIssuer(t *testing.T, ca *h.CA) *issuer {
	t.Helper()
	port := h.FreePort(t)
	p := &issuer{t: t, origin: "http://id.test:" + port, addr: "127.0.0.1:" + port, logouts: make(chan string, 8)}
	wiki := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		p.logouts <- r.PostFormValue("logout_token")
	}))
	t.Cleanup(wiki.Close)
	listen := fmt.Sprintf("listen = %q", p.addr)
	if ca != nil {
		cert := ca.Issue("id.test", "other.test")
		p.origin, p.tls = "https://id.test:"+port, ca.ClientConfig("id.test")
		listen = fmt.Sprintf("listen = '127.0.0.1:0'\nlisten_tls = %q\ntls_cert = %q\ntls_key = %q\nclient_ca = %q\n"+
			"[oidc]\ncertificate_sign_in = true", p.addr, cert.CertFile, cert.KeyFile, ca.File)
	}
	p.text = fmt.Sprintf(`[service]
hostname = 'id.test'
%s
[[proxy.mapping]]
service = %[2]q
auth = true
[[proxy.mapping]]
host = '*.apps.test'
service = %[2]q
auth = true
[[oidc.client]]
id = 'wiki'
secret_hash = %[3]q
redirect_uris = [%[4]q]
post_logout_redirect_uris = ['https://wiki.test/bye']
backchannel_logout_uri = %[2]q
[[oidc.client]]
id = 'spa'
public = true
redirect_uris = [%[4]q]
allowed_groups = ['admins']
[[oidc.client]]
id = 'robot'
secret = 'robot-secret'
client_credentials = true
%[5]s
[[directory.user]]
username = 'dave'
certificates = ['dns:dave.test']
`, listen, wiki.URL, passhash.Hash("wiki-secret"), wikiCallback, h.Users())
	p.FileProxy = h.Gateway(t, "gateway.toml", p.text)
	return p
}

// browser returns one that stops at each redirect.
func (p *issuer) browser() *h.Browser {
	b := h.NewBrowser(p.t, p.addr, p.tls)
	b.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	return b
}

func withPairs(values url.Values, pairs []string) url.Values {
	for i := 0; i < len(pairs); i += 2 {
		values.Set(pairs[i], pairs[i+1])
	}
	return values
}

func (p *issuer) authURL(pairs ...string) string {
	sum := sha256.Sum256([]byte(pkceVerifier))
	return p.origin + "/oidc/auth?" + withPairs(url.Values{
		"client_id": {"wiki"}, "redirect_uri": {wikiCallback}, "response_type": {"code"}, "state": {"s"},
		"scope": {"openid groups offline_access"}, "code_challenge_method": {"S256"},
		"code_challenge": {base64.RawURLEncoding.EncodeToString(sum[:])},
	}, pairs).Encode()
}

// sent returns a parameter of the redirect to the client, which must have it.
func (p *issuer) sent(page *h.Page, name string) string {
	p.t.Helper()
	to, err := url.Parse(page.Header.Get("Location"))
	if err != nil || !to.Query().Has(name) {
		p.t.Fatalf("got %d to %q, want a redirect with %s\n%s", page.Status, to, name, page.Body)
	}
	return to.Query().Get(name)
}

func (p *issuer) call(pairs ...string) *h.Page {
	p.t.Helper()
	return p.browser().Send(p.origin+"/oidc/token", withPairs(url.Values{"client_id": {"wiki"}, "client_secret": {"wiki-secret"}}, pairs))
}

func (p *issuer) redeem(code string, pairs ...string) *h.Page {
	p.t.Helper()
	return p.call(append([]string{
		"grant_type", "authorization_code", "code", code, "redirect_uri", wikiCallback, "code_verifier", pkceVerifier,
	}, pairs...)...)
}

func (p *issuer) refresh(token string) *h.Page {
	p.t.Helper()
	return p.call("grant_type", "refresh_token", "refresh_token", token)
}

func (p *issuer) userInfo(token string) *h.Page {
	p.t.Helper()
	return p.browser().Open(p.origin+"/oidc/userinfo", "Authorization: Bearer "+token)
}

type issuedTokens struct {
	Access  string `json:"access_token"`
	Refresh string `json:"refresh_token"`
	ID      string `json:"id_token"`
}

func (p *issuer) tokens(page *h.Page) (tokens issuedTokens) {
	p.t.Helper()
	if err := json.Unmarshal([]byte(page.Expect(200, "access_token").Body), &tokens); err != nil {
		p.t.Fatal(err)
	}
	return tokens
}

func (p *issuer) signIn(b *h.Browser, user string) issuedTokens {
	p.t.Helper()
	return p.tokens(p.redeem(p.sent(b.SignIn(p.authURL(), user), "code")))
}

func (p *issuer) expectClaim(token, claim string) {
	p.t.Helper()
	claims, err := base64.RawURLEncoding.DecodeString(strings.Split(token, ".")[1])
	if err != nil || !strings.Contains(string(claims), claim) {
		p.t.Errorf("the claims are %s (%v), want %s", claims, err, claim)
	}
}

func TestProviderSendsCodesOnlyWhereTheConfigSays(t *testing.T) {
	p := startIssuer(t, nil)
	b := p.browser()
	b.SignIn(p.authURL(), "bob")
	const own = "/_hexon/oidc/callback"
	for _, c := range [][2]string{
		{"nobody", wikiCallback}, {"wiki", wikiCallback + "/"}, {"wiki", ""},
		{"cwproxy", "http://unnamed.test" + own}, {"cwproxy", "http://a.apps.test/other"},
		{"cwproxy", "http://a.apps.test@unnamed.test" + own}, {"cwproxy", "http://notapps.test" + own},
	} {
		b.Open(p.authURL("client_id", c[0], "redirect_uri", c[1])).Expect(400, "redirect_uri")
	}
	code := p.sent(b.Open(p.authURL("client_id", "cwproxy", "redirect_uri", "http://a.apps.test"+own)), "code")
	p.redeem(code, "client_id", "cwproxy", "client_secret", "").Expect(401, "invalid_client")
	for _, c := range [][]string{
		{"invalid_request", "client_id", "spa", "code_challenge", ""},
		{"invalid_request", "code_challenge_method", "plain"},
		{"unsupported_response_type", "response_type", "token"},
		{"access_denied", "client_id", "spa"},
		{"login_required", "prompt", "none", "max_age", "0"},
		{"login_required", "prompt", "none", "acr_values", "mfa"},
	} {
		if got := p.sent(b.Open(p.authURL(c[1:]...)), "error"); got != c[0] {
			t.Errorf("%v: got %s", c, got)
		}
	}
	if page := b.Open("http://a.apps.test/oidc/cert"); page.Status == 200 {
		t.Error("the provider answered on another host")
	}
}

func TestProviderHonoursCodesAndRefreshTokensOnce(t *testing.T) {
	p := startIssuer(t, nil)
	b := p.browser()
	first := p.signIn(b, "alice")
	p.userInfo(first.Access).Expect(200, "admins")
	second := p.tokens(p.refresh(first.Refresh))
	p.userInfo(second.Access).Expect(200, "alice")
	p.refresh(first.Refresh).Expect(400, "invalid_grant")
	p.refresh(second.Refresh).Expect(400, "invalid_grant")
	p.userInfo(second.Access).Expect(401, "invalid_token")

	code := func() string { return p.sent(b.Open(p.authURL()), "code") }
	p.redeem(code(), "code_verifier", "other").Expect(400, "invalid_grant")
	p.redeem(code(), "code_verifier", "").Expect(400, "invalid_grant")
	p.redeem(code(), "redirect_uri", wikiCallback+"2").Expect(400, "invalid_grant")
	p.redeem(code(), "client_id", "spa", "client_secret", "").Expect(400, "invalid_grant")
	p.redeem(code(), "client_secret", "").Expect(401, "invalid_client")
	twice := code()
	third := p.tokens(p.redeem(twice))
	p.redeem(twice).Expect(400, "invalid_grant")
	p.userInfo(third.Access).Expect(401, "invalid_token")

	p.call("grant_type", "client_credentials").Expect(400, "unauthorized_client")
	p.tokens(p.call("grant_type", "client_credentials", "client_id", "robot", "client_secret", "robot-secret"))

	p.Stop()
	for _, secret := range []string{h.Password, url.QueryEscape(h.Password), "wiki-secret", twice, first.Access, first.Refresh, first.ID} {
		if strings.Contains(p.Stdout()+p.Stderr(), secret) {
			t.Errorf("the log holds %q", secret)
		}
	}
}

func TestProviderSignInForms(t *testing.T) {
	p := startIssuer(t, nil)
	b := p.browser()
	one, two := b.Open(p.authURL("state", "one")), b.Open(p.authURL("state", "two"))
	one.Submit("username", "bob", "password", h.Password, "csrf", "other").Expect(403, "expired")
	one = one.Submit("username", "bob", "password", "wrong").Expect(401, "is wrong")
	cookies := map[string]bool{}
	for state, tab := range map[string]*h.Page{"one": one, "two": two} {
		done := tab.Submit("username", "bob", "password", h.Password)
		cookies[done.Header.Get("Set-Cookie")] = true
		if got := p.sent(done, "state"); got != state {
			t.Errorf("tab %s came back with the state %s", state, got)
		}
	}
	if len(cookies) != 2 {
		t.Error("the second sign-in kept the first one's session")
	}
	b.Open(p.authURL("acr_values", "mfa")).Expect(403, "second factor")

	b = p.browser()
	asked := b.SignIn(p.authURL(), "carol").Expect(200, `name="code"`)
	p.sent(b.Open(p.authURL("prompt", "none")), "error")
	code, err := totp.GenerateCode(h.TOTPSecret, time.Now())
	if err != nil {
		t.Fatal(err)
	}
	done := asked.Submit("code", "wrong").Expect(401, "is wrong").Submit("code", code)
	p.expectClaim(p.tokens(p.redeem(p.sent(done, "code"))).ID, `"acr":"mfa"`)
}

func TestProviderGivesADisabledUserNothing(t *testing.T) {
	p := startIssuer(t, nil)
	b := p.browser()
	tokens, code := p.signIn(b, "bob"), p.sent(b.Open(p.authURL()), "code")
	p.Rewrite(strings.Replace(p.text, "username = 'bob'", "username = 'bob'\ndisabled = true", 1))
	p.redeem(code).Expect(400, "invalid_grant")
	p.refresh(tokens.Refresh).Expect(400, "invalid_grant")
	p.userInfo(tokens.Access).Expect(401, "invalid_token")
	b.SignIn(p.authURL(), "bob").Expect(401, "is wrong")
}

func TestProviderSignsOutEverywhere(t *testing.T) {
	p := startIssuer(t, nil)
	b := p.browser()
	tokens := p.signIn(b, "alice")
	b.Open(p.origin+"/oidc/logout?client_id=wiki&post_logout_redirect_uri=https://wiki.test/else").Expect(400, "not registered")
	confirm := b.Open(p.origin + "/oidc/logout?client_id=wiki&post_logout_redirect_uri=https://wiki.test/bye&state=s")
	p.userInfo(tokens.Access).Expect(200, "alice")
	p.sent(confirm.Submit(), "state")
	h.Eventually(t, "a logout token", func() bool { return len(p.logouts) == 1 })
	p.expectClaim(<-p.logouts, "backchannel-logout")
	p.userInfo(tokens.Access).Expect(401, "invalid_token")
	p.refresh(tokens.Refresh).Expect(400, "invalid_grant")
	p.sent(b.Open(p.authURL("prompt", "none")), "error")
}

func TestProviderSignsInByCertificate(t *testing.T) {
	ca := h.NewCA(t)
	p := startIssuer(t, ca)
	try := func(certs ...h.Cert) *h.Page {
		p.tls = ca.ClientConfig("id.test", certs...)
		b := p.browser()
		link := regexp.MustCompile(`href="(/oidc/signin[^"]+)"`).FindStringSubmatch(b.Open(p.authURL()).Body)
		if link == nil {
			t.Fatal("the form does not offer a certificate")
		}
		return b.Open(p.origin + html.UnescapeString(link[1]))
	}
	try().Expect(401, "no certificate")
	try(ca.Issue("stranger.test")).Expect(401, "no certificate")
	p.expectClaim(p.tokens(p.redeem(p.sent(try(ca.Issue("dave.test")), "code"))).ID, `"sub":"dave"`)

	config := ca.ClientConfig("other.test")
	config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
		t.Error("another host asked for a certificate")
		return new(tls.Certificate), nil
	}
	p.tls = config
	p.browser().Open("https://other.test/")
}
