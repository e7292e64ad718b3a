package e2e

import (
	"fmt"
	"net"
	"strings"
	"syscall"
	"testing"

	h "github.com/awsutils/cwproxy/e2e/harness"
	"github.com/awsutils/cwproxy/internal/dns/dnstest"
)

func expectWords(t *testing.T, output string, wants ...string) {
	t.Helper()
	words := strings.Join(strings.Fields(output), " ")
	for _, want := range wants {
		if !strings.Contains(words, want) {
			t.Errorf("no %q in:\n%.2000s", want, output)
		}
	}
}

func TestAdminNeedsItsKeyExceptForProbes(t *testing.T) {
	t.Parallel()
	proxy, _ := sidecar(t, h.AdminEnv())
	api, stranger := proxy.Admin(), proxy.Admin()
	stranger.Key = "wrong"
	for _, path := range []string{
		"/v1/status", "/v1/routes", "/v1/upstreams", "/v1/metrics", "/v1/logs", "/debug/pprof/heap",
	} {
		status, _ := stranger.Call("GET", path, "")
		expect(t, path, status, 401)
		api.Get(path)
	}
	stranger.Get("/livez")
	stranger.Get("/readyz")
	_, port, _ := strings.Cut(proxy.Addr, ":")
	expectWords(t, api.Get("/v1/status"), `{"status":"ok","routes":1,"upstreams":1,"port":`+port+",")
}

func TestAdminIsAliveButNotReadyWhileDraining(t *testing.T) {
	t.Parallel()
	proxy, backend := sidecar(t, h.AdminEnv())
	api := proxy.Admin()
	client := proxy.Send(h.Get("/"))
	req := backend.Next()
	proxy.Signal(syscall.SIGTERM)
	proxy.WaitStderr("shutting down")
	expect(t, "readiness", fmt.Sprint(api.Call("GET", "/readyz", "")), `503{"error":"draining"}`)
	api.Get("/livez")
	req.Reply(h.Answer(200, "ok"))
	client.Response().Expect(200, "ok")
	expect(t, "exit code", proxy.Wait(), 0)
}

func TestAdminFollowsAGatewayThroughAReload(t *testing.T) {
	t.Parallel()
	backend := h.Script(t, func(r *h.Request) { r.Reply(h.Answer(200, "ok", "Server-Timing: db;dur=1")) })
	base := "[service]\nlisten = '127.0.0.1:0'\ndebug = true\n" + h.AdminTOML + fmt.Sprintf(`
[proxy.default_health_check]
enabled = false
[[proxy.mapping]]
app = "shop"
path_prefix = "/shop"
service = "http://%s"
upstream_headers = { X-Token = "hunter2" }
`, backend.Addr)
	proxy := h.Gateway(t, "proxy.toml", base+fmt.Sprintf(`
[[proxy.mapping]]
app = "down"
path_prefix = "/down"
service = "http://%s"
[[proxy.mapping]]
app = "inner"
path_prefix = "/inner"
respond = { body = "hello" }
allowed_subnets = ["10.0.0.0/8"]
`, h.RefusingAddr(t)))
	api := proxy.Admin()

	resp := proxy.Send(h.Get("/shop")).Response().Expect(200, "ok")
	expectWords(t, strings.Join(resp.Header.Values("Server-Timing"), ", "),
		"db;dur=1", "route;dur=", "backend_ttfb;dur=", "total;dur=")
	proxy.Send(h.Get("/down")).Response().ExpectStatus(502)
	proxy.Send(h.Get("/inner")).Response().ExpectStatus(403)
	const served = `proxy_requests{app="shop",auth="false",host=""} 1`
	for _, line := range []string{
		served, `proxy_backend_duration_count{app="shop"} 1`, `proxy_errors{app="down",host=""} 1`,
		`proxy_subnet_failures{app="inner",host=""} 1`, `proxy_refusals_total{app="inner",cause="subnet_denied"} 1`,
		`proxy_log_entries_dropped_total{sink="stdout"} 0`,
	} {
		api.WaitMetric(line)
	}
	if all := api.Get("/v1/routes") + api.Get("/v1/upstreams"); strings.Contains(all, "hunter2") {
		t.Errorf("a secret shows in %s", all)
	}
	expectWords(t, api.Ctl("proxy", "mappings"), "shop /shop shop measure")
	expectWords(t, api.Ctl("proxy", "traffic", "down", "--window=0"), "down 0 0 1 1 100")
	expectWords(t, api.Ctl("proxy", "backends", "shop"), "shop http://"+backend.Addr+" 0 1 1 0")
	expectWords(t, api.Ctl("connpool", "stats", "--json"), `"pools": 2`, `"idle": 1`)
	expectWords(t, api.Ctl("connpool", "pools"), backend.Addr)
	expectWords(t, api.Ctl("metrics", "prometheus", "proxy_errors", "--json"), `"__name__": "proxy_errors"`)
	expectWords(t, api.Ctl("logs", "search", "PROXY.subnet"), "WARN", "app=inner")
	expectWords(t, api.Ctl("net", "tcp", backend.Addr), "connected: "+backend.Addr)
	expectWords(t, api.Ctl("net", "http", backend.Addr), "status: 200")
	code, output := api.TryCtl("diagnose", "domain", "127.0.0.1")
	expect(t, "exit code with a backend down", code, 1)
	expectWords(t, output, backend.Addr+" ok connected", "connection refused")

	proxy.Rewrite(strings.Replace(base, h.AdminKey, "next-key", 1))
	status, _ := api.Call("GET", "/v1/status", "")
	expect(t, "status with the old key", status, 401)
	api.Key = "next-key"
	api.WaitMetric(served)
	if metrics := api.Get("/v1/metrics"); strings.Contains(metrics, `"down"`) || strings.Contains(metrics, `"inner"`) {
		t.Errorf("removed routes still have series:\n%s", api.Ctl("metrics", "prometheus", "proxy_"))
	}
	api.Ctl("diagnose", "domain", "127.0.0.1")
}

func TestAdminChangesRoutesFromCwctl(t *testing.T) {
	t.Parallel()
	for name, text := range map[string]string{
		"proxy.toml": "[service]\nlisten = '127.0.0.1:0'\n" + h.AdminTOML +
			"[[proxy.mapping]]\npath_prefix = '/hello'\nrespond = { body = 'hello' }\n",
		"proxy.json": `{"server": {"address": "127.0.0.1", "port": 0},
			"admin": {"enabled": true, "port": 0, "api_key": "` + h.AdminKey + `"},
			"upstreams": [{"name": "old", "servers": [{"address": "127.0.0.1", "port": 1}]}],
			"routes": [{"path_prefix": "/old/", "upstream": "old"}]}`,
	} {
		t.Run(name, func(t *testing.T) { changeRoutesFromCwctl(t, h.Gateway(t, name, text)) })
	}
}

func changeRoutesFromCwctl(t *testing.T, proxy *h.FileProxy) {
	t.Helper()
	backend := h.Script(t, func(r *h.Request) { r.Reply(h.Answer(200, "ok")) })
	api := proxy.Admin()
	api.Ctl("upstreams", "add", "api", backend.Addr)
	api.Ctl("routes", "add", "/api/", "api")
	proxy.Send(h.Get("/api/a")).Response().Expect(200, "ok")
	api.Ctl("config", "persist")
	api.Ctl("reload")
	proxy.Send(h.Get("/api/a")).Response().Expect(200, "ok")
	api.Ctl("routes", "remove", "/api/")
	api.Ctl("upstreams", "remove", "api")
	proxy.Send(h.Get("/api/a")).Response().ExpectStatus(404)
	code, output := api.TryCtl("upstreams", "remove", "api")
	expect(t, "exit code", code, 1)
	expectWords(t, output, "(404)")
}

func TestAdminSeesCanariesShadowsAndDiscoveredBackends(t *testing.T) {
	t.Parallel()
	addrs := lettered(t, "abc")
	_, port, _ := net.SplitHostPort(addrs[0])
	names := dnstest.New(t, "app.test. A 127.0.0.1")
	base := fmt.Sprintf("dns = { resolvers = [%q], system_fallback = false }\n", names.Addr) +
		"[service]\nlisten = '127.0.0.1:0'\n" + h.AdminTOML + fmt.Sprintf(`
[[proxy.mapping]]
app = "found"
path_prefix = "/found"
service = "http://app.test:%[1]s"
dns_discovery = true
circuit_breaker.enabled = true
outlier_detection.enabled = true
[[proxy.mapping]]
app = "shop"
service = "http://app.test:%[1]s"
`, port)
	proxy := h.Gateway(t, "proxy.toml", base+fmt.Sprintf(`
canary = { enabled = true, weight = 100, service = ["http://%s"] }
shadow = [{ name = "copy", service = "http://%s" }]
`, addrs[1], addrs[2]))
	api := proxy.Admin()
	api.Ctl("dns", "refresh", "found")
	proxy.Send(h.Get("/found")).Response().Expect(200, "a")
	proxy.Send(h.Get("/")).Response().Expect(200, "b")
	api.WaitMetric(`shadow_success_total{shadow_name="copy"} 1`)
	api.WaitMetric(`proxy_canary_requests{app="shop",version="canary"} 1`)

	expectWords(t, api.Get("/v1/upstreams"), `"shop:canary"`,
		`"found","tls":false,"servers":[{"address":"127.0.0.1"`)
	expectWords(t, api.Ctl("connpool", "pools"), addrs[1])
	expectWords(t, api.Ctl("diagnose", "domain", "app.test"), addrs[1]+" ok connected",
		"app.test:"+port+" ok connected", "at 127.0.0.1 ok connected", "dns app.test ok 127.0.0.1")
	expectWords(t, api.Ctl("proxy", "circuits", "found"), "found@/found")
	expectWords(t, api.Ctl("proxy", "outliers", "found"), "found@/found")
	api.Ctl("proxy", "reset", "found", addrs[0])
	api.Ctl("proxy", "uneject", "found", addrs[0])

	proxy.Rewrite(base)
	for line := range strings.Lines(api.Get("/v1/metrics")) {
		if strings.Contains(line, `canary"`) || strings.Contains(line, `"copy"`) {
			t.Errorf("a removed version or shadow still has %s", line)
		}
	}
}
