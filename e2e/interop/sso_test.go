package interop

import (
	"fmt"
	"html"
	"net"
	"net/http"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"testing"

	"github.com/chromedp/cdproto/cdp"
	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/cdproto/page"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	h "github.com/awsutils/cwproxy/e2e/harness"
	"github.com/awsutils/cwproxy/internal/config/passhash"
)

// Expressions for what a page shows.
const (
	heading     = `document.querySelector("h1").textContent`
	shownApps   = `[...document.querySelectorAll(".app:not([hidden]) strong")].map(e => e.textContent)`
	toolbar     = `document.querySelector("cwproxy-toolbar").shadowRoot`
	toolbarSpot = `(({x, y}) => [x, y].map(Math.round))(` + toolbar + `.firstChild.getBoundingClientRect())`
)

// twoDomains runs a proxy with apps at one.test and two.test, whose pages have a strict policy and
// overbearing styles. Each shows its user.
func twoDomains(t *testing.T, port, routeKeys, more string) *h.FileProxy {
	t.Helper()
	app := h.HTTP1.Serve(t, nil, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "text/html")
		w.Header().Set("Content-Security-Policy",
			"default-src 'none'; style-src 'nonce-a'; form-action 'none'; require-trusted-types-for 'script'")
		_, _ = fmt.Fprintf(w, `<!doctype html><style nonce=a>body > :not(h1), nav, b { display: none !important }
			* { font-size: 50px !important }</style><body><h1>%s%s</h1></body>`,
			html.EscapeString(r.Header.Get("X-Hexon-User")), html.EscapeString(r.Header.Get("Cookie")))
	}))
	text := fmt.Sprintf("[service]\nlisten = '127.0.0.1:%s'\nhostname = 'sso.test'\ndata_dir = %q\n%s\n", port, t.TempDir(), more)
	for _, name := range []string{"one", "two"} {
		text += fmt.Sprintf("[[proxy.mapping]]\napp = '<%s>'\nhost = '%[1]s.test'\nservice = %q\n"+
			"auth = true\ngroups = ['staff']\n%s\n", name, app, routeKeys)
	}
	return h.Gateway(t, "gateway.toml", text)
}

func internalSite(t *testing.T) (one, two string) {
	t.Helper()
	port := h.FreePort(t)
	twoDomains(t, port, "", fmt.Sprintf(
		"[[directory.user]]\nusername = 'tester'\nname = 'Tëster \"<i>'\ngroups = ['staff']\npassword_hash = %q", passhash.Hash("demo")))
	return "http://one.test:" + port, "http://two.test:" + port
}

// signIn fills in the sign-in page with the keyboard alone.
func (b *browser) signIn(user string) {
	b.t.Helper()
	if _, err := chromedp.Call(b.tab, page.BringToFront, cdp.Empty{}); err != nil {
		b.t.Fatal(err)
	}
	b.await(`document.activeElement.matches("[name=username], [name=login]")`, "true")
	b.do(chromedp.KeyEvent(user + "\tdemo\r"))
}

// signOut goes by way of the toolbar.
func (b *browser) signOut() {
	b.t.Helper()
	b.eval(toolbar + `.querySelector("a").focus(), ""`)
	b.do(chromedp.KeyEvent("\r"))
	b.await(`document.activeElement.textContent`, "Sign out")
	b.do(chromedp.KeyEvent("\r"))
	b.await(heading, "You are signed out")
}

func (b *browser) emulate(width, height int64, scheme string) {
	b.t.Helper()
	b.do(chromedp.EmulateViewport(width, height))
	if _, err := chromedp.Call(b.tab, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
		Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}},
	}); err != nil {
		b.t.Fatal(err)
	}
	b.await(`document.documentElement.scrollWidth <= innerWidth`, "true")
}

func TestBrowserSignsInAndOutAcrossTwoDomains(t *testing.T) {
	b := newBrowser(t)
	one, two := internalSite(t)
	b.do(chromedp.Navigate(one + "/a?b=c"))
	b.signIn("tester")
	b.await(heading+` + " " + location`, "tester "+one+"/a?b=c")
	b.do(chromedp.Navigate(two))
	b.await(heading, "tester")
	b.signOut()
	for _, site := range []string{one, two} {
		b.do(chromedp.Navigate(site))
		b.await(heading, "Sign in")
	}
}

func TestTwoTabsBothFinishSigningIn(t *testing.T) {
	first := newBrowser(t)
	one, _ := internalSite(t)
	first.do(chromedp.Navigate(one + "/first?tab=1"))
	second := first.newTab()
	second.do(chromedp.Navigate(one + "/second?tab=2"))
	first.signIn("tester")
	first.await(heading+` + " " + location`, "tester "+one+"/first?tab=1")
	second.signIn("tester")
	second.await(heading+` + " " + location`, "tester "+one+"/second?tab=2")
}

func TestToolbarShowsTextAndMovesOnAStrictPage(t *testing.T) {
	b := newBrowser(t)
	one, _ := internalSite(t)
	b.do(chromedp.Navigate(one))
	b.signIn("tester")
	b.await(toolbar+`.querySelector("div").innerText`, "Tëster \"<i>\n<one>")
	b.await(`getComputedStyle(`+toolbar+`.querySelector("b")).fontSize`, "13px")

	var x, y float64
	if _, err := fmt.Sscanf(b.eval(toolbarSpot+`.join()`), "%f,%f", &x, &y); err != nil {
		t.Fatal(err)
	}
	b.do(chromedp.MouseEvent(input.DispatchMouseEventTypeMousePressed, x+15, y+20, chromedp.ButtonLeft),
		chromedp.MouseEvent(input.DispatchMouseEventTypeMouseMoved, 115, 220, chromedp.ButtonLeft),
		chromedp.MouseEvent(input.DispatchMouseEventTypeMouseReleased, 115, 220, chromedp.ButtonLeft))
	b.await(toolbarSpot, "100,200")
	b.eval(toolbar + `.querySelector("button").focus(), ""`)
	b.do(chromedp.KeyEvent(kb.ArrowRight + kb.ArrowUp))
	b.await(toolbarSpot, "124,176")
	b.do(chromedp.Reload())
	b.await(toolbarSpot, "124,176")
}

// outsideProvider runs npm's oidc-provider, and returns its issuer.
func outsideProvider(t *testing.T, redirects ...string) string {
	t.Helper()
	if _, err := os.Stat("testdata/node/node_modules/oidc-provider"); err != nil {
		t.Skip("oidc-provider is not installed: run npm ci in testdata/node")
	}
	port := h.FreePort(t)
	node := exec.CommandContext(t.Context(), "node", append([]string{"testdata/node/outside-provider.js", port}, redirects...)...)
	node.Stderr = t.Output()
	if err := node.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = node.Wait() }) // it was killed
	h.Eventually(t, "oidc-provider to listen", func() bool {
		conn, err := net.Dial("tcp", "127.0.0.1:"+port)
		return err == nil && conn.Close() == nil
	})
	return "http://127.0.0.1:" + port
}

func TestBrowserSignsInAndOutAtAnOutsideProvider(t *testing.T) {
	b, port := newBrowser(t), h.FreePort(t)
	one, two := "http://one.test:"+port, "http://two.test:"+port
	issuer := outsideProvider(t, one+"/_hexon/oidc/callback", two+"/_hexon/oidc/callback")
	proxy := twoDomains(t, port, "oidc_providers = ['corp']", h.AdminTOML+"[proxy]\ngroup_refresh_interval = '5s'\ngroup_refresh_idle = true\n"+
		"[[proxy.oidc_provider]]\nname = 'corp'\nclient_id = 'cwproxy'\nclient_secret = 'secret'\nissuer = "+strconv.Quote(issuer))

	b.do(chromedp.Navigate(one + "/a?b=c"))
	b.signIn("tester")
	b.await(heading+` + " " + location`, "corp:tester "+one+"/a?b=c")
	h.Eventually(t, "the idle session to be renewed", func() bool {
		return strings.Contains(proxy.Admin().Get("/v1/metrics"), "\nproxy_group_monitor_updates_total ")
	})
	b.do(chromedp.Reload())
	b.await(heading, "corp:tester")
	b.do(chromedp.Navigate(two))
	b.await(heading, "corp:tester")
	b.signOut()
	b.click("a.primary") // offers to end the provider's own session too
	b.await(`location.origin`, issuer)
	b.click("[name=logout]")
	b.await(`!document.querySelector("[name=logout]")`, "true")
	for _, site := range []string{one, two} {
		b.do(chromedp.Navigate(site))
		b.await(heading, "Sign-in")
	}
}

func TestExamplePortalWorksInABrowser(t *testing.T) {
	b, port := newBrowser(t), h.FreePort(t)
	h.Spawn(t, h.Options{Program: "examples/sso", Args: []string{"--port", port}}).WaitStderr("listening")
	portal := "http://sso.localhost:" + port
	b.do(chromedp.Navigate(portal))
	b.screenshot("sign-in")
	b.signIn("admin")
	b.await(shownApps, "Billing,Dashboards,Status,Handbook,Wiki")
	b.emulate(390, 800, "light")
	b.screenshot("portal-phone")
	b.emulate(1280, 720, "dark")
	b.screenshot("portal")

	b.click(".chip[value=docs]")
	b.await(shownApps, "Handbook,Wiki")
	b.do(chromedp.KeyEvent("/"))
	b.await(`document.activeElement.id`, "search")
	b.do(chromedp.KeyEvent("\bWIK")) // chromedp types a key even if the page has taken it
	b.await(shownApps, "Wiki")
	b.do(chromedp.KeyEvent("\r"))
	b.await(heading, "Hello, admin")
	b.emulate(1280, 720, "light")
	b.screenshot("toolbar")

	b.do(chromedp.Navigate(portal))
	b.click("#tokens")
	b.await(heading, "Access tokens")
	b.eval(`document.querySelector("[name=name]").focus(), ""`)
	b.do(chromedp.KeyEvent("Nightly backup\r"))
	b.await(`document.querySelector("#secret").textContent.slice(0, 6)`, "cwpat_")
	b.screenshot("tokens")
	b.emulate(390, 800, "dark")
	b.screenshot("tokens-phone")
	b.click("[name=revoke]")
	b.await(`document.querySelector(".empty").textContent`, "You have no tokens.")
}
