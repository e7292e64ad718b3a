package interop

import (
	"fmt"
	"testing"

	"github.com/chromedp/chromedp"

	h "github.com/awsutils/cwproxy/e2e/harness"
)

func TestBrowserSolvesProofOfWorkOnPlainHTTP(t *testing.T) {
	backend := h.Script(t, func(r *h.Request) {
		r.Reply(h.Answer(200, "cookies: ["+r.Header.Get("Cookie")+"]", "Content-Type: text/plain"))
	})
	proxy := h.Gateway(t, "proxy.toml", fmt.Sprintf(`
[service]
listen = "127.0.0.1:0"
data_dir = %q
[[proxy.mapping]]
service = "http://%s"
pow = true
headers = { Content-Security-Policy = "default-src 'none'" }
`, t.TempDir(), backend.Addr))
	proxy.Send(h.Get("/")).Response().ExpectStatus(403)

	b := newBrowser(t)
	target := siteURL("app.test", proxy.Addr) + "//other.test/a%20b?next=//other.test#part"
	b.do(chromedp.Navigate(target))
	b.await("document.body.innerText", "cookies: []")
	b.await("location.href", target)
	b.await("typeof crypto.subtle", "undefined")
}
