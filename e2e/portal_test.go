package e2e

import (
	"cmp"
	"fmt"
	"html"
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"regexp"
	"strings"
	"testing"

	h "github.com/awsutils/cwproxy/e2e/harness"
	"github.com/awsutils/cwproxy/internal/config/passhash"
)

const portalConfig = `
directory.user = [
  { username = "staffer", groups = ["staff"], password_hash = %[3]q },
  { username = "guest", password_hash = %[3]q },
]
proxy.mapping = [
  { app = "Wiki", host = "wiki.test", auth = true, respond = { body = "<html><body>wiki</body>", content_type = "text/html" } },
  { app = "Bare", host = "bare.test", auth = true, inject_toolbar = false, display = false, respond = { body = "<html><body>bare</body>", content_type = "text/html" } },
  { app = "Staff", host = "staff.test", auth = true, groups = ["staff"], respond = {} },
  { app = "Office", host = "office.test", allowed_subnets = ["192.0.2.0/24"], respond = {} },
  { app = "Any", host = "*.any.test", respond = {} },
  { app = "Open", host = "open.test", path_prefix = "/docs/", respond = {} },
]
telemetry.traffic_log = "full"
[service]
listen = "127.0.0.1:%[1]s"
hostname = "sso.test"
data_dir = %[2]q
`

// A portalUser is a client with cookies, which remembers the last page.
type portalUser struct {
	t      *testing.T
	client *http.Client
	at     *url.URL
	status int
	page   string
}

func startPortal(t *testing.T) *h.FileProxy {
	t.Helper()
	return h.Gateway(t, "gateway.toml", fmt.Sprintf(portalConfig, h.FreePort(t), t.TempDir(), passhash.Hash("demo")))
}

func enterPortal(t *testing.T, proxy *h.FileProxy, user string) *portalUser {
	t.Helper()
	u := &portalUser{t: t, client: h.HTTP1.Client(t, proxy.Addr, nil)}
	u.client.Jar, _ = cookiejar.New(nil)
	u.client.CheckRedirect = nil
	u.at, _ = url.Parse(strings.Replace(proxy.URL, "127.0.0.1", "sso.test", 1))
	return u.ask("/", nil).submit(url.Values{"username": {user}, "password": {"demo"}})
}

// ask gets a target, or posts a form to it. fields are a header's names and values in turn.
func (u *portalUser) ask(target string, form url.Values, fields ...string) *portalUser {
	u.t.Helper()
	to, _ := u.at.Parse(target)
	r, err := http.NewRequestWithContext(u.t.Context(), http.MethodGet, to.String(), strings.NewReader(form.Encode()))
	if err != nil {
		u.t.Fatal(err)
	}
	r.Header.Set("Accept", "text/html")
	if form != nil {
		r.Method = http.MethodPost
		r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
		r.Header.Set("Origin", "http://"+to.Host)
	}
	for i := 0; i < len(fields); i += 2 {
		r.Header.Set(fields[i], fields[i+1])
	}
	resp, err := u.client.Do(r)
	if err != nil {
		u.t.Fatal(err)
	}
	defer resp.Body.Close()
	body, _ := io.ReadAll(resp.Body)
	u.at, u.status, u.page = resp.Request.URL, resp.StatusCode, string(body)
	return u
}

// submit posts the page's form, with its hidden fields unless form has their names.
func (u *portalUser) submit(form url.Values, fields ...string) *portalUser {
	u.t.Helper()
	for _, m := range regexp.MustCompile(`type="hidden" name="(.*?)" value="(.*?)"`).FindAllStringSubmatch(u.page, -1) {
		form.Set(m[1], cmp.Or(form.Get(m[1]), html.UnescapeString(m[2])))
	}
	return u.ask(u.find(`action="(.*?)"`), form, fields...)
}

func (u *portalUser) find(pattern string) string {
	u.t.Helper()
	m := regexp.MustCompile(pattern).FindStringSubmatch(u.page)
	if m == nil {
		u.t.Fatalf("%s has no %s: %d %s", u.at, pattern, u.status, u.page[max(0, len(u.page)-1500):])
	}
	return html.UnescapeString(m[1])
}

func (u *portalUser) expect(status int, text string) *portalUser {
	u.t.Helper()
	if u.find("(" + regexp.QuoteMeta(text) + ")"); u.status != status {
		u.t.Errorf("%s: status %d, want %d", u.at, u.status, status)
	}
	return u
}

func TestPortalListsOnlyWhatTheUserMayOpen(t *testing.T) {
	t.Parallel()
	proxy := startPortal(t)
	for user, want := range map[string]string{"staffer": "Open PUBLIC,Staff,Wiki", "guest": "Open PUBLIC,Wiki"} {
		u := enterPortal(t, proxy, user)
		var got []string
		for _, m := range regexp.MustCompile(`<strong>(\w+)</strong>(?: <span class="badge">(\w+))?`).FindAllStringSubmatch(u.page, -1) {
			got = append(got, strings.TrimSpace(m[1]+" "+m[2]))
		}
		if strings.Join(got, ",") != want {
			t.Errorf("%s sees %q, want %s", user, got, want)
		}
		u.expect(200, `href="http://open.test:`+u.at.Port()+`/docs/"`)
	}
}

func TestPortalMakesAndRevokesTokens(t *testing.T) {
	t.Parallel()
	proxy := startPortal(t)
	u := enterPortal(t, proxy, "staffer").ask("/_hexon/tokens", nil)
	u.submit(url.Values{"name": {"<ci>"}, "days": {"7"}, "allowed_ips": {"127.0.0.1, nowhere"}}).
		expect(400, "nowhere&#34; is neither an address").expect(400, `value="&lt;ci&gt;"`)
	u.submit(url.Values{"name": {"ci"}, "days": {"9999"}}).expect(400, "You have no tokens")
	form := url.Values{"name": {"ci"}, "days": {"7"}, "allowed_ips": {"::ffff:127.0.0.1"}}
	form.Set("csrf", u.find(`name="csrf" value="(.*?)"`))
	u.submit(form)
	bearer, id := "Authorization: Bearer "+u.find(`(cwpat_\w+)`), u.find(`name="revoke" value="(.*?)"`)
	u.submit(form).expect(400, "made it already") // as a reload does
	call := func(host, path string) *h.Response {
		return proxy.Send(h.Head("GET "+path+" HTTP/1.1", "Host: "+host, bearer)).Response()
	}

	enterPortal(t, proxy, "guest").ask("/_hexon/tokens", nil).submit(url.Values{"revoke": {id}})
	call("wiki.test", "/").Expect(200, "<html><body>wiki</body>")
	call("sso.test", "/_hexon/tokens").ExpectStatus(303)
	u.submit(url.Values{"revoke": {id}}).expect(200, "You have no tokens")
	call("wiki.test", "/").ExpectStatus(401)
	if proxy.Stop(); strings.Contains(proxy.Stdout()+proxy.Stderr(), bearer[len(bearer)-20:]) {
		t.Error("the token is in a log")
	}
}

func TestTokensPageTakesOnlyItsOwnForms(t *testing.T) {
	t.Parallel()
	proxy := startPortal(t)
	others := enterPortal(t, proxy, "guest").ask("/_hexon/tokens", nil).find(`name="csrf" value="(.*?)"`)
	u := enterPortal(t, proxy, "staffer").ask("/_hexon/tokens", nil)
	for _, csrf := range []string{"wrong", others} {
		u.submit(url.Values{"name": {"ci"}, "days": {"7"}, "csrf": {csrf}}).expect(403, "You have no tokens")
	}
	u.submit(url.Values{"name": {"ci"}, "days": {"7"}}, "Origin", "http://wiki.test").expect(403, "You have no tokens")
}

func TestPortalLeavesTheRootToAnAppThatHasIt(t *testing.T) {
	t.Parallel()
	proxy := h.Gateway(t, "gateway.toml", fmt.Sprintf(`proxy.mapping = [
		{ respond = { body = "app" } }, { path_prefix = "/private/", auth = true, respond = {} }]
		service = { listen = "127.0.0.1:%s", hostname = "app.test", data_dir = %q }
		directory.user = [{ username = "guest", password_hash = %q }]`, h.FreePort(t), t.TempDir(), passhash.Hash("demo")))
	proxy.Send(h.Get("/")).Response().Expect(200, "app")
	proxy.Send(h.Get("/_hexon/portal")).Response().ExpectStatus(303)
}

func TestToolbarIsOnlyOnWholePagesOfRoutesThatWantIt(t *testing.T) {
	t.Parallel()
	u := enterPortal(t, startPortal(t), "guest")
	wiki, bare := "//wiki.test:"+u.at.Port(), "//bare.test:"+u.at.Port()
	u.ask(wiki, nil).expect(200, `<cwproxy-toolbar data-user="guest" data-app="Wiki">`)
	u.ask(wiki, nil, "Accept", "*/*").expect(200, "wiki</body>")
	u.ask(wiki, nil, "Sec-Fetch-Dest", "iframe").expect(200, "wiki</body>")
	u.ask(bare, nil).expect(200, "bare</body>")
}
