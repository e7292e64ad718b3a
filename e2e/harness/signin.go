package harness

import (
	"context"
	"crypto/tls"
	"html"
	"io"
	"net"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"github.com/awsutils/cwproxy/internal/config/passhash"
)

// Password is that of every user in [Users], and TOTPSecret is carol's second factor.
const (
	Password   = "correct horse battery"
	TOTPSecret = "JBSWY3DPEHPK3PXPJBSWY3DPEHPK3PXP" //nolint:gosec // for tests
)

// Users returns the TOML of a directory: alice in the groups users and admins, bob in users, and carol
// in users with a second factor. Each has the mail NAME@example.com.
func Users() string {
	hash := passhash.Hash(Password)
	user := func(name, full, more string) string {
		return "\n[[directory.user]]\nusername = '" + name + "'\nname = '" + full + "'\nmail = '" + name +
			"@example.com'\npassword_hash = '" + hash + "'\n" + more + "\n"
	}
	return user("alice", "Alice", "groups = ['users', 'admins']") + user("bob", "Bob", "groups = ['users']") +
		user("carol", "Carol", "groups = ['users']\ntotp_secret = '"+TOTPSecret+"'")
}

// A Browser keeps cookies and follows redirects. Whatever a URL's host and port, it connects to Addr.
type Browser struct {
	*http.Client

	// Addr may be changed between requests.
	Addr string
	tb   testing.TB
}

// NewBrowser returns a browser without cookies. config may be nil.
func NewBrowser(tb testing.TB, addr string, config *tls.Config) *Browser {
	tb.Helper()
	jar, err := cookiejar.New(nil)
	if err != nil {
		tb.Fatal(err)
	}
	b := &Browser{Addr: addr, tb: tb}
	b.Client = &http.Client{Jar: jar, Timeout: Patience, Transport: &http.Transport{
		TLSClientConfig: config, DisableKeepAlives: true,
		DialContext: func(ctx context.Context, network, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, network, b.Addr)
		},
	}}
	return b
}

// A Page is where a browser ended up.
type Page struct {
	URL    *url.URL
	Status int
	Header http.Header
	Body   string

	browser *Browser
}

// Open navigates to a URL. fields are more header lines, such as "Accept: text/plain".
func (b *Browser) Open(target string, fields ...string) *Page {
	b.tb.Helper()
	return b.navigate(http.MethodGet, target, "", fields)
}

// Send posts a form to a URL.
func (b *Browser) Send(target string, form url.Values, fields ...string) *Page {
	b.tb.Helper()
	return b.navigate(http.MethodPost, target, form.Encode(),
		append([]string{"Content-Type: application/x-www-form-urlencoded"}, fields...))
}

// SignIn opens a URL, and fills in the sign-in form that it leads to.
func (b *Browser) SignIn(target, user string) *Page {
	b.tb.Helper()
	return b.Open(target).Submit("username", user, "password", Password)
}

func (b *Browser) navigate(method, target, body string, fields []string) *Page {
	b.tb.Helper()
	req, err := http.NewRequestWithContext(b.tb.Context(), method, target, strings.NewReader(body))
	if err != nil {
		b.tb.Fatal(err)
	}
	req.Header.Set("Accept", "text/html")
	for _, field := range fields {
		name, value, _ := strings.Cut(field, ": ")
		req.Header.Set(name, value)
	}
	resp, err := b.Do(req)
	if err != nil {
		b.tb.Fatal(err)
	}
	defer resp.Body.Close()
	text, err := io.ReadAll(resp.Body)
	if err != nil {
		b.tb.Fatal(err)
	}
	return &Page{URL: resp.Request.URL, Status: resp.StatusCode, Header: resp.Header, Body: string(text), browser: b}
}

var (
	formAction  = regexp.MustCompile(`<form[^>]* action="([^"]*)"`)
	hiddenField = regexp.MustCompile(`<input type="hidden" name="([^"]*)" value="([^"]*)"`)
)

// Submit posts the page's first form, with its hidden fields and the given names and values.
func (p *Page) Submit(pairs ...string) *Page {
	tb := p.browser.tb
	tb.Helper()
	action := formAction.FindStringSubmatch(p.Body)
	if action == nil {
		tb.Fatalf("%s answered %d without a form:\n%s", p.URL, p.Status, p.Body)
	}
	target, err := p.URL.Parse(html.UnescapeString(action[1]))
	if err != nil {
		tb.Fatal(err)
	}
	form := url.Values{}
	first, _, _ := strings.Cut(p.Body, "</form>")
	for _, field := range hiddenField.FindAllStringSubmatch(first, -1) {
		form.Set(field[1], html.UnescapeString(field[2]))
	}
	for i := 0; i+1 < len(pairs); i += 2 {
		form.Set(pairs[i], pairs[i+1])
	}
	return p.browser.Send(target.String(), form, "Origin: "+p.URL.Scheme+"://"+p.URL.Host)
}

// Expect fails the test unless the page has a status, and text somewhere in its body.
func (p *Page) Expect(status int, text string) *Page {
	p.browser.tb.Helper()
	if p.Status != status || !strings.Contains(p.Body, text) {
		p.browser.tb.Fatalf("%s answered %d, want %d with %q:\n%s", p.URL, p.Status, status, text, p.Body)
	}
	return p
}
