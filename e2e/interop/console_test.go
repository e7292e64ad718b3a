package interop

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	h "github.com/awsutils/cwproxy/e2e/harness"
)

// consoleBackend serves products whose price has the name that field gives, and orders of which
// some fail.
func consoleBackend(t *testing.T, field func() string) string {
	t.Helper()
	var orders atomic.Int64
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		if strings.HasPrefix(r.URL.Path, "/orders") && orders.Add(1)%9 == 0 {
			w.WriteHeader(http.StatusInternalServerError)
		}
		_, _ = fmt.Fprintf(w, `{"id":1,%q:250,"<img src=x>":"<img src=x>","password":"hunter2"}`, field())
	}))
	t.Cleanup(server.Close)
	return server.URL
}

// browseShop sends requests until the test ends.
func browseShop(t *testing.T, addr string) {
	t.Helper()
	var shopper sync.WaitGroup
	t.Cleanup(shopper.Wait)
	shopper.Go(func() {
		paths := []string{"/products/1", "/products/2", "/products/3", "/orders/7", "/assets/app"}
		for i := 0; t.Context().Err() == nil; i++ {
			req, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, "http://"+addr+paths[i%len(paths)], nil)
			if res, err := http.DefaultClient.Do(req); err == nil {
				_, _ = io.Copy(io.Discard, res.Body)
				_ = res.Body.Close()
			}
			time.Sleep(time.Millisecond)
		}
	})
}

func TestConsoleWatchesAndSteersTheProxy(t *testing.T) {
	t.Parallel()
	b := newBrowser(t)
	var renamed atomic.Bool
	field := func() string {
		if renamed.Load() {
			return "cost"
		}
		return "price"
	}
	one, two := consoleBackend(t, field), consoleBackend(t, field)
	next := consoleBackend(t, func() string { return "amount" })
	proxy := h.Gateway(t, "gw.toml", "[service]\nlisten = '127.0.0.1:0'\n"+h.AdminTOML+fmt.Sprintf(`
[[proxy.mapping]]
app = "shop"
service = [%[1]q, %[2]q]
circuit_breaker = { enabled = true }
outlier_detection = { enabled = true }
shadow = [{ name = "v2", service = %[3]q, compare = true }]

[[proxy.mapping]]
app = "orders"
path_prefix = "/orders/"
service = %[1]q
canary = { enabled = true, service = %[3]q, weight = 10, label = "v2" }

[[proxy.mapping]]
app = "assets"
path_prefix = "/assets/"
service = %[2]q
cache = { ttl_s = 60 }
`, one, two, next), h.Env{"LOG_REDACT": "password", "TRAFFIC_LOG": "full"})
	api := proxy.Admin()
	browseShop(t, proxy.Addrs[0])
	shows := func(text string) {
		t.Helper()
		b.await(fmt.Sprintf("document.body.innerText.includes(%q)", text), "true")
	}
	press := func(selector string) {
		t.Helper()
		b.await("document.querySelector(`"+selector+"`) != null", "true")
		b.click(selector)
	}
	enter := func(selector, text string) {
		t.Helper()
		b.eval(fmt.Sprintf("{ const i = document.querySelector(%q); i.value = %q; i.form.requestSubmit() } ''",
			selector, text))
	}
	const markup = `document.querySelectorAll("#view img").length`

	b.do(chromedp.Navigate("http://" + api.Addr + "/"))
	shows("Admin key")
	enter("#key", "wrong")
	shows("The proxy refused that key.")
	b.await("sessionStorage.length", "0")
	enter("#key", api.Key)
	b.await(`parseFloat(document.querySelector(".rate strong")?.textContent) > 0`, "true")
	b.await(`[...document.querySelectorAll(".line")].filter(l => l.getAttribute("d").includes("L")).length`, "4")
	b.screenshot("overview")

	api.Call(http.MethodPost, "/v1/canaries/withdraw?route=orders&version=v2", "")
	press(`[href="#pools"]`)
	press(`[aria-label^="Drain ` + strings.TrimPrefix(two, "http://") + ` in shop"]`)
	shows("Undrain")
	if backends := api.Get("/v1/backends"); !strings.Contains(backends, `"draining"`) {
		t.Errorf("no backend is draining: %s", backends)
	}
	b.screenshot("pools")
	press(`[aria-label^="Drain ` + strings.TrimPrefix(one, "http://") + ` in shop"]`)
	shows("is the last backend in rotation")
	for _, name := range []string{"Resume v2 of orders", "Purge the cache of assets", "Reload the config"} {
		press(`[aria-label="` + name + `"]`)
		shows(name + ": done.")
	}

	press(`[href="#tail"]`)
	shows("Following.")
	enter("[name=route]", "orders")
	shows("/orders/7")
	press(".heading button")
	press(".entries summary")
	shows(`"password": "[REDACTED]"`)
	shows(`"<img src=x>": "<img src=x>"`)
	b.await(`/hunter2|products/.test(document.body.textContent)`, "false")
	b.await(markup, "0")
	b.screenshot("tail")

	press(`[href="#shadows"]`)
	shows("missing price")
	shows("added amount")
	b.screenshot("shadows")

	press(`[href="#catalogue"]`)
	shows("/products/{id}")
	press(".endpoints details:last-child summary")
	shows("price\tresponse\tinteger")
	b.screenshot("catalogue")

	h.Eventually(t, "a shape to settle", func() bool {
		return regexp.MustCompile(`"samples":([3-9]\d\d|\d{4,})`).MatchString(api.Get("/v1/catalogue"))
	})
	renamed.Store(true)
	press(`[href="#drift"]`)
	shows("appeared cost")
	b.screenshot("drift")

	b.do(chromedp.EmulateViewport(390, 800))
	for _, view := range []string{"overview", "pools", "catalogue", "shadows"} {
		press(`[href="#` + view + `"]`)
		b.await(`document.querySelector("[aria-current]").hash`, "#"+view)
		shows("shop")
		b.await("document.documentElement.scrollWidth", "390")
		b.screenshot("phone-" + view)
	}

	press("#lock")
	b.await(`sessionStorage.length + document.querySelector("#view").childElementCount`, "0")
}
