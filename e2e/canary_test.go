package e2e

import (
	"fmt"
	"strings"
	"testing"

	h "github.com/awsutils/cwproxy/e2e/harness"
)

// versionBackend answers with its name, and the version that it was told.
func versionBackend(t *testing.T, name string) *h.Backend {
	return h.Script(t, func(r *h.Request) {
		r.Reply(h.Answer(200, name+r.Header.Get("X-Version"), "Set-Cookie: app=1"))
	})
}

func TestCanaryPinsAClientUntilItsVersionHasNoWeight(t *testing.T) {
	t.Parallel()
	old, next := versionBackend(t, "old "), versionBackend(t, "new ")
	file := func(weight int) string {
		return "[service]\nlisten = '127.0.0.1:0'\n" + h.AdminTOML + fmt.Sprintf(`
[[proxy.mapping]]
app = "shop"
service = "http://%s"
canary = { enabled = true, service = "http://%s", weight = %d, label = "v2", header = "X-Version" }
`, old.Addr, next.Addr, weight)
	}
	proxy := h.Gateway(t, "gw.toml", file(100))
	res := proxy.Send(h.Get("/", "X-Version: forged")).Response().Expect(200, "new v2")
	expectWords(t, res.Head, "X-Version: v2", "app=1", "hexon_cv_shop=v2; Path=/; HttpOnly; SameSite=Lax")

	proxy.Rewrite(file(1))
	for pin, want := range map[string]string{"v2": "new v2", "stable": "old stable"} {
		res = proxy.Send(h.Get("/", "Cookie: hexon_cv_shop="+pin)).Response().Expect(200, want)
		expect(t, "pinned again", strings.Contains(res.Head, "hexon_cv"), false)
	}
	proxy.Admin().WaitMetric(`proxy_canary_requests{app="shop",version="v2"} 2`)
	expectWords(t, proxy.Admin().Ctl("proxy", "canary", "shop"), "shop simple v2 1 user X-Version shop:v2 1/1 1 0")

	proxy.Rewrite(file(0))
	res = proxy.Send(h.Get("/", "Cookie: hexon_cv_shop=v2")).Response().Expect(200, "old stable")
	expectWords(t, res.Head, "hexon_cv_shop=stable")
}

func TestCanaryFailuresStayInTheirOwnPool(t *testing.T) {
	t.Parallel()
	proxy := h.Gateway(t, "gw.toml", "[service]\nlisten = '127.0.0.1:0'\n"+fmt.Sprintf(`
[[proxy.mapping]]
app = "shop"
retry = { enabled = true, backoff_base = "1ms" }
[proxy.mapping.canary]
enabled = true
versions = [{ service = "http://%s", weight = 50, label = "a" }, { service = "http://%s", weight = 50, label = "b" }]
`, versionBackend(t, "a").Addr, h.RefusingAddr(t)))
	for range 5 {
		res := proxy.Send(h.Get("/", "Cookie: hexon_cv_shop=b")).Response()
		expect(t, "the class of the status", res.StatusCode/100, 5)
		proxy.Send(h.Get("/", "Cookie: hexon_cv_shop=a")).Response().Expect(200, "a")
	}
}

// jsonUpstreamAt spells an upstream of one backend.
func jsonUpstreamAt(name string, b *h.Backend) string {
	host, port, _ := strings.Cut(b.Addr, ":")
	return fmt.Sprintf(`{"name": %q, "servers": [{"address": %q, "port": %s}]}`, name, host, port)
}

func TestCanarySplitInJSONUsesRelativeWeightsAndIsMirrored(t *testing.T) {
	t.Parallel()
	a, b, m := versionBackend(t, "a"), versionBackend(t, "b"), versionBackend(t, "m")
	proxy := h.Gateway(t, "gw.json", fmt.Sprintf(`{"server": {"address": "127.0.0.1", "port": 0},
		"upstreams": [%s, %s, %s], "routes": [{"path_prefix": "/", "upstream": "a", "mirror": "m",
		"traffic_split": [{"upstream": "a", "weight": 3}, {"upstream": "b", "weight": 1}]}]}`,
		jsonUpstreamAt("a", a), jsonUpstreamAt("b", b), jsonUpstreamAt("m", m)))
	client, got := proxy.Dial(), map[string]int{}
	for range 240 {
		client.Send(h.Get("/"))
		got[client.Response().Text()]++
	}
	if got["a"]+got["b"] != 240 || got["b"] < 22 || got["b"] > 100 {
		t.Errorf("answers: %v", got)
	}
	h.Eventually(t, "the copies", func() bool { return m.Requests() >= 240 })
}
