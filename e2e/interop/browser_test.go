package interop

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	h "github.com/awsutils/cwproxy/e2e/harness"
)

// A browser is one tab of a headless Chromium with an empty profile. Names under .test and
// .localhost lead to 127.0.0.1, and no other name resolves. Its methods fail the test.
type browser struct {
	t   *testing.T
	tab context.Context
}

// newBrowser starts a browser that ends with the test, and takes a screenshot if that has failed.
func newBrowser(t *testing.T, more ...chromedp.ExecAllocatorOption) *browser {
	t.Helper()
	program, err := exec.LookPath("chromium")
	if err != nil {
		t.Skip("chromium is not installed")
	}
	options := append([]chromedp.ExecAllocatorOption{
		chromedp.ExecPath(program), chromedp.WindowSize(1280, 800),
		chromedp.Flag("host-resolver-rules",
			"MAP *.test 127.0.0.1, MAP *.localhost 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
		chromedp.Flag("no-sandbox", os.Geteuid() == 0), // as root, it starts no other way
	}, more...)
	for _, flag := range []string{
		"headless", "disable-gpu", "disable-quic", "no-first-run", "disable-background-networking",
		"disable-component-update", "disable-sync", "disable-dev-shm-usage", "no-proxy-server",
		"hide-scrollbars",
	} {
		options = append(options, chromedp.Flag(flag, true))
	}
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Minute)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewExecAllocator(ctx, options...)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewContext(ctx)
	t.Cleanup(cancel)
	b := &browser{t, ctx}
	t.Cleanup(func() {
		if t.Failed() {
			b.screenshot("failure")
		}
	})
	return b
}

// do runs steps, such as chromedp.Navigate and chromedp.Click.
func (b *browser) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	if err := chromedp.Do(b.tab, steps...); err != nil {
		b.t.Fatal(err)
	}
}

// eval returns the string that a JavaScript expression gives or promises.
func (b *browser) eval(expression string) string {
	b.t.Helper()
	text, err := chromedp.Run(b.tab, chromedp.Evaluate[string](expression, chromedp.EvalAwaitPromise))
	if err != nil {
		b.t.Fatalf("%s: %v", expression, err)
	}
	return text
}

// await waits, through any navigation, until a JavaScript expression gives want.
func (b *browser) await(expression, want string) {
	b.t.Helper()
	for deadline := time.Now().Add(h.Patience); ; time.Sleep(20 * time.Millisecond) {
		got, err := chromedp.Run(b.tab, chromedp.Evaluate[string](
			`document.readyState == "complete" ? String(`+expression+`) : "(loading)"`))
		if err == nil && got == want {
			return
		}
		if time.Now().After(deadline) {
			b.t.Fatalf("%s = %q, %v; want %q, at %s", expression, got, err, want,
				b.eval(`location.href + "\n" + document.body.innerText`))
		}
	}
}

// click activates the element that a selector finds.
func (b *browser) click(selector string) {
	b.t.Helper()
	b.eval("document.querySelector(`" + selector + "`).click(), ''")
}

// newTab opens another tab, which shares the cookies.
func (b *browser) newTab() *browser {
	ctx, cancel := chromedp.NewContext(b.tab)
	b.t.Cleanup(cancel)
	return &browser{b.t, ctx}
}

// screenshot saves the page among the test's artifacts, which go test -artifacts keeps.
func (b *browser) screenshot(name string) {
	b.t.Helper()
	png, err := chromedp.Run(b.tab, chromedp.FullScreenshot(100))
	if err == nil {
		err = os.WriteFile(filepath.Join(b.t.ArtifactDir(), name+".png"), png, 0o600)
	}
	if err != nil {
		b.t.Errorf("screenshot: %v", err)
	}
}

// siteURL returns the URL by which a browser reaches a loopback address under a name.
func siteURL(name, addr string) string { return "http://" + name + addr[strings.LastIndex(addr, ":"):] }
