//go:build unix

package e2e

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	h "github.com/awsutils/cwproxy/e2e/harness"
)

// versioned returns a config whose /version answers with the given text.
func versioned(version any) string {
	return fmt.Sprintf(`[service]
listen = "127.0.0.1:0"
[[proxy.mapping]]
path_prefix = "/version"
respond.body = "%v"
`, version)
}

func expectVersion(g *h.FileProxy, version any) {
	g.Send(h.Get("/version")).Response().Expect(200, fmt.Sprint(version))
}

func TestReloadsUnderLoadFailNoRequestAndDropNoWebSocket(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		api := h.Script(t, func(r *h.Request) { r.Reply(h.Answer(200, "ok")) })
		sockets := h.NewBackend(t)
		text := func(n int) string {
			service := fmt.Sprintf("[service]\nhttp_engine = %q", engine["HTTP_ENGINE"])
			return strings.Replace(versioned(n), "[service]", service, 1) + fmt.Sprintf(`
[[proxy.mapping]]
path_prefix = "/ws"
service = "http://%s"
allow_upgrade = true
connection_pool.max_idle = %d
[[proxy.mapping]]
service = "http://%s"
connection_pool.max_idle = %d
[telemetry]
traffic_log = "off"
`, sockets.Addr, 10+n, api.Addr, 10+n/3)
		}
		g := h.Gateway(t, "g.toml", text(0))
		client, app := tunnel(t, g.Proxy, sockets)
		stop := keepAsking(t, g.URL+"/api")

		good := 0
		for n := 1; n <= 100; n++ {
			next, outcome := text(n), "reload done"
			switch n % 10 {
			case 3:
				next, outcome = next+"[[broken", "reload failed"
			case 7:
				next, outcome = next+"[[proxy.mapping]]\npath = '^/(a'\nrespond.body = 'x'\n", "reload failed"
			default:
				good = n
			}
			expectMention(t, g.TryRewrite(next), outcome)
			expectVersion(g, good)
			client.Send("ping")
			app.Expect("ping")
			app.Send("pong")
			client.Expect("pong")
		}
		if served := stop(); served < 100 {
			t.Errorf("only %d requests ran", served)
		}
	})
}

func TestReloadRefusesWhatWouldDoHarm(t *testing.T) {
	t.Parallel()
	g := h.Gateway(t, "g.toml", versioned(1))
	for text, reason := range map[string]string{
		"":                                      "reason=empty",
		"[service]\nlisten = \"127.0.0.1:0\"\n": "routes",
		strings.Replace(versioned(2), ":0", ":1", 1): "service.listen needs a restart",
		versioned(2) + "colour = 1\n":                "colour",
	} {
		expectMention(t, g.TryRewrite(text), "reload failed", reason)
		expectVersion(g, 1)
	}
	expectMention(t, g.AwaitReload(func() { succeed(t, os.Truncate(g.Path, 8<<30)) }), "reason=read")
	expectVersion(g, 1)
	g.Rewrite(versioned(2))
	expectVersion(g, 2)
}

func TestReloadIsSkippedWhenUnchangedUnlessAskedFor(t *testing.T) {
	t.Parallel()
	page := filepath.Join(t.TempDir(), "404.html")
	h.ReplaceFile(t, page, "old page")
	text := versioned(1) + fmt.Sprintf("[proxy.error_pages]\n404 = %q\n", page)
	g := h.Gateway(t, "g.toml", text)
	h.ReplaceFile(t, page, "new page")
	expectMention(t, g.TryRewrite(text), "reload skipped")
	expectMention(t, g.TryRewrite(text+"# a comment\n"), "reload skipped")
	g.Send(h.Get("/none", "Accept: text/html")).Response().Expect(404, "old page")
	expectMention(t, g.AwaitReload(func() { g.Signal(syscall.SIGHUP) }), "reload done", "trigger=sighup")
	g.Send(h.Get("/none", "Accept: text/html")).Response().Expect(404, "new page")
}

func TestReloadKeepsTheCapOnEndpoints(t *testing.T) {
	t.Parallel()
	const capped = "[telemetry]\nmetric_max_endpoints = 1\n"
	g := h.Gateway(t, "g.toml", versioned(1)+capped)
	expectVersion(g, 1)
	g.Entry(0).Expect(h.Fields{"Endpoint": `"/version"`})
	g.Rewrite(versioned(2) + capped)
	g.Send(h.Get("/version/more")).Response().Expect(200, "2")
	g.Entry(1).Expect(h.Fields{"Endpoint": `"{other}"`})
}

func TestReloadChangesTheLogLevel(t *testing.T) {
	t.Parallel()
	g := h.Gateway(t, "g.toml", versioned(1))
	h.ReplaceFile(t, g.Path, strings.Replace(versioned(2), "\n", "\nlog_level = 'error'\n", 1))
	h.Eventually(t, "the reload", func() bool { return g.Send(h.Get("/version")).Response().Text() == "2" })
	expectMention(t, g.TryRewrite("[[broken"), "reload failed")
}

// changeable starts a gateway with the admin API, and returns a way to call that.
func changeable(t *testing.T, name, text string) (*h.FileProxy, func(call, body string, status int) string) {
	g := h.Gateway(t, name, text, h.Env{"KEY": "0123456789abcdef-secret"})
	addr := regexp.MustCompile(`event=proxy.admin addr=(\S+)`).FindStringSubmatch(g.Stderr())
	return g, func(call, body string, status int) string {
		t.Helper()
		method, path, _ := strings.Cut(call, " ")
		req, _ := http.NewRequest(method, "http://"+addr[1]+path, strings.NewReader(body))
		req.Header.Set("X-API-Key", "0123456789abcdef-secret")
		resp, err := http.DefaultClient.Do(req)
		succeed(t, err)
		defer resp.Body.Close()
		answer, _ := io.ReadAll(resp.Body)
		if resp.StatusCode != status {
			t.Fatalf("%s: %s %s, want %d", call, resp.Status, answer, status)
		}
		return string(answer)
	}
}

func fileText(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	succeed(t, err)
	return string(data)
}

func TestChangesThroughTheAPILastUntilTheFileChanges(t *testing.T) {
	t.Parallel()
	const admin = "[admin] # mine\nlisten = '127.0.0.1:0'\napi_key = '${KEY}'\n"
	const added = `{"path_prefix": "/new", "respond": {"body": "${KEY} $${KEY} \u0024{KEY}"}}`
	g, call := changeable(t, "g.toml", admin+versioned(1))
	expectMention(t, call("POST /v1/routes", added, 201), `"route":"/new"`)
	call("POST /v1/routes", added, 409)
	call("POST /v1/routes", `{"path_prefix": "/x", "colour": 1}`, 400)
	call("DELETE /v1/routes?prefix=/x", "", 404)
	call("POST /v1/reload", "", 200)
	g.Send(h.Get("/new")).Response().Expect(200, "${KEY} $${KEY} ${KEY}")
	expect(t, "the file", fileText(t, g.Path), admin+versioned(1))
	expectMention(t, call("GET /v1/metrics", "", 200), `proxy_reload_attempts{trigger="api"} 3`,
		"proxy_routes_configured 2", "proxy_routes_added 1", `proxy_reload_total{reason="invalid",success="false"} 1`)

	h.ReplaceFile(t, g.Path, "[[broken")
	g.WaitStderr("trigger=file")
	call("POST /v1/config/persist", "", 409)
	expect(t, "the file", fileText(t, g.Path), "[[broken")

	g.Rewrite(admin + versioned(2))
	g.WaitStderr("not persisted")
	g.Send(h.Get("/new")).Response().ExpectStatus(404)

	call("POST /v1/routes", added, 201)
	call("POST /v1/config/persist", "", 200)
	expectMention(t, fileText(t, g.Path), admin+versioned(2), "/new")
	call("DELETE /v1/routes/new", "", 200)
	call("POST /v1/config/persist", "", 200)
	expect(t, "the file", fileText(t, g.Path), admin+versioned(2))
}

func TestChangesThroughTheAPIToAJSONFile(t *testing.T) {
	t.Parallel()
	backend := h.NewBackend(t)
	host, port, _ := strings.Cut(backend.Addr, ":")
	g, call := changeable(t, "g.json", `{ // mine
  "server": {"address": "127.0.0.1", "port": 0},
  "admin": {"enabled": true, "port": 0, "api_key": "${KEY}"},
}`)
	const route = `{"path_prefix": "/api/", "upstream": "api", "upstream_headers": [{"name": "X-A", "value": "${KEY}"}]}`
	call("POST /v1/routes", route, 400)
	call("POST /v1/upstreams", fmt.Sprintf(`{"name": "api", "servers": [{"address": %q, "port": %s}]}`, host, port), 201)
	call("POST /v1/routes", route, 201)
	expectMention(t, call("DELETE /v1/upstreams/api", "", 400), "is still in use")
	call("POST /v1/config/persist", "", 200)
	expectMention(t, fileText(t, g.Path), "// mine", `"api_key": "${KEY}"`)

	again := h.GatewayAt(t, g.Path, h.Options{Env: h.Env{"KEY": "0123456789abcdef-other"}})
	req := roundTrip(t, again.Dial(), backend, h.Get("/api/x"))
	expect(t, "X-A", req.Header.Get("X-A"), "${KEY}")

	call("DELETE /v1/routes?prefix=/api/", "", 200)
	call("DELETE /v1/upstreams?name=api", "", 200)
	g.Send(h.Get("/api/x")).Response().ExpectStatus(404)
}

func TestSidecarsRouteDoesNotHideThatAFileLostItsOwn(t *testing.T) {
	t.Parallel()
	app := lettered(t, "a")[0]
	g := h.Gateway(t, "g.toml", versioned(1), h.Env{"APP_HOST": "127.0.0.1", "APP_PORT": app[strings.LastIndex(app, ":")+1:]})
	head, _, _ := strings.Cut(versioned(1), "[[")
	expectMention(t, g.TryRewrite(head), "reload failed", "no routes")
	expectVersion(g, 1)
}
