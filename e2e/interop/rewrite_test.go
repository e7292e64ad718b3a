package interop

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"

	"github.com/chromedp/chromedp"

	h "github.com/awsutils/cwproxy/e2e/harness"
)

const strictPolicy = "script-src 'nonce-abc' 'strict-dynamic'; object-src 'none'"

// scriptedPage asks its backend for something in every way that the interceptor knows.
const scriptedPage = `<!doctype html><html><head>%s<script nonce=abc>
const backend = "http://" + %q, at = (way) => backend + "/seen/" + document.location.search.slice(1) + way;
fetch(at("fetch"));
fetch(new Request(at("request"), {method: "POST", body: "x"}));
fetch(at("relative").slice(backend.length));
const xhr = new XMLHttpRequest(); xhr.open("GET", at("xhr")); xhr.send();
new Image().src = at("property");
new Image().setAttribute("src", at("attribute"));
onload = () => { document.body.insertAdjacentHTML("beforeend", "<img src='" + at("markup") + "'>"); open(at("open")); };
</script><script>document.title = "unguarded"</script></head><body><a href="/seen/ahead">next</a></body></html>`

func TestScriptsReachTheBackendThroughTheProxy(t *testing.T) {
	var seen sync.Map
	site := h.HTTP1.Serve(t, nil, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if way, ok := strings.CutPrefix(r.URL.Path, "/seen/"); ok {
			if r.Header.Get("Via") != "" {
				seen.Store(way, true)
			}
			return
		}
		meta := ""
		switch r.URL.RawQuery {
		case "header":
			w.Header().Set("Content-Security-Policy", strictPolicy)
		case "meta":
			meta = `<meta http-equiv="Content-Security-Policy" content="` + strictPolicy + `">`
		}
		fmt.Fprintf(w, scriptedPage, meta, r.Host)
	}))
	const route = "[[proxy.mapping]]\npath_prefix = '/app'\nrewrite_pattern = '/app'\nrewrite_replacement = '/'\n"
	proxy := h.Gateway(t, "site.toml", fmt.Sprintf(`[service]
listen = '127.0.0.1:0'
%[1]s
service = %[2]q
speculation_rules.eagerness = 'immediate'
%[1]s
host = 'config.test'
service = %[2]q
csp_header = %[3]q`, route, site, strictPolicy))

	b := newBrowser(t, chromedp.Flag("disable-popup-blocking", true))
	for _, policy := range []string{"header", "meta", "config"} {
		b.do(chromedp.Navigate(siteURL(policy+".test", proxy.Addr) + "/app/?" + policy))
		for way := range strings.FieldsSeq("fetch request relative xhr property attribute markup open") {
			h.Eventually(t, way+" under a policy from the "+policy, func() bool {
				_, ok := seen.Load(policy + way)
				return ok
			})
		}
		if title := b.eval("document.title"); title != "" {
			t.Errorf("a policy from the %s let a script without its nonce run", policy)
		}
	}

	// Only a secure context speculates, and a loopback address is one.
	b = newBrowser(t)
	b.do(chromedp.Navigate(proxy.URL + "/app/?header"))
	h.Eventually(t, "the link to be prefetched", func() bool {
		_, ok := seen.Load("ahead")
		return ok
	})
}
