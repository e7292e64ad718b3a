package e2e

import (
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	h "github.com/awsutils/cwproxy/e2e/harness"
)

// routed starts a gateway on TOML that continues its [service] table. BACKEND in the text stands for
// the key that names the returned backend.
func routed(t *testing.T, text string) (*h.FileProxy, *h.Backend) {
	t.Helper()
	backend := h.NewBackend(t)
	text = strings.ReplaceAll(text, "BACKEND", `service = "http://`+backend.Addr+`"`)
	return h.Gateway(t, "routes.toml", "[service]\nlisten = '127.0.0.1:0'\n"+text), backend
}

func TestRoutesShapeTheRequest(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		proxy, backend := routed(t, `http_engine = "`+engine["HTTP_ENGINE"]+`"
[[proxy.mapping]]
app = "api"
path_prefix = "/api/"
rewrite_pattern = "/api/"
rewrite_replacement = "/v1/"
upstream_headers = { X-Tier = "gold", Cookie = "-" }
BACKEND
[[proxy.mapping]]
host = "*.test"
path = "^/kept$"
rewrite_host = false
allow_upgrade = true
BACKEND
[[proxy.mapping]]
path = "^/named"
host_header = "inner.test"
BACKEND
`)
		client := proxy.Dial()
		upgrade := "Connection: Upgrade\r\nUpgrade: websocket"
		req := roundTrip(t, client, backend, h.Get("/api/q/%2F/a%2fb//c?b=1;a=2&c=%zz",
			"X-Tier: own", "X_Tier: own", "Cookie: a=1", "X-Hexon-User: ann", upgrade))
		expect(t, "target", req.RequestURI, "/v1/q/%2F/a%2fb//c?b=1;a=2&c=%zz")
		expect(t, "host", req.Host, backend.Addr)
		expectHeader(t, req.Header, map[string]string{
			"X-Tier": "gold", "X_Tier": "", "Cookie": "", "X-Hexon-User": "", "Upgrade": "",
			"X-Forwarded-Host": "app.test",
		})
		proxy.Entry(0).Expect(h.Fields{"route": `"api"`, "request_id": ""})

		req = roundTrip(t, client, backend, h.Get("/kept", upgrade))
		expect(t, "host", req.Host, "app.test")
		expectHeader(t, req.Header, map[string]string{"Upgrade": "websocket"})
		expect(t, "host", roundTrip(t, client, backend, h.Get("/named")).Host, "inner.test")

		for target, status := range map[string]int{"/kept/": 404, "/api/..;/kept": 400, "/api/../api/": 400} {
			expectError(t, proxy.Send(h.Get(target)).Response(), status)
		}
	})
}

func TestSidecarEntriesNameNoRoute(t *testing.T) {
	proxy, backend := sidecar(t)
	expect(t, "host", roundTrip(t, proxy.Dial(), backend, h.Get("/")).Host, "app.test")
	proxy.Entry(0).Expect(h.Fields{"route": "", "request_id": ""})
}

func TestRouteLimits(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		proxy, backend := routed(t, `http_engine = "`+engine["HTTP_ENGINE"]+`"
[[proxy.mapping]]
max_bytes = 4
max_response_bytes = 4
BACKEND
[[proxy.mapping]]
path_prefix = "/timed"
timeouts = { total = "1s", total_spares_streams = true }
BACKEND
`)
		expectError(t, proxy.Send(h.Upload("POST", "/", "12345")).Response(), 413)
		client := proxy.Send(h.Get("/"))
		backend.Next().Reply(h.Answer(200, "12345"))
		expectError(t, client.Response(), 502)

		client = proxy.Send(h.Get("/"))
		backend.Next().Reply(h.Status(200, h.Chunked) + h.Chunk("12345") + h.LastChunk())
		expect(t, "whole answer", strings.HasSuffix(client.ExpectClosed(), h.LastChunk()), false)

		stream := proxy.Send(h.Get("/timed"))
		events := backend.Next()
		events.Conn.Send(h.Status(200, h.Chunked, "Content-Type: text/event-stream"))
		download := proxy.Send(h.Get("/timed"))
		backend.Next().Conn.Send(h.Status(200, h.Length(2)) + "a")
		expectError(t, proxy.Send(h.Get("/timed")).Response(), 504)
		_, err := io.ReadAll(download.Response().Body)
		expect(t, "download cut", err != nil, true)
		events.Reply(h.Chunk("late") + h.LastChunk())
		stream.Response().Expect(200, "late")
	})
}

func TestRedirectsAndFixedReplies(t *testing.T) {
	proxy, _ := routed(t, `
[[proxy.mapping]]
redirect = { to = "https://{host}{path}{query}", status = 308 }
[[proxy.mapping]]
path_prefix = "/away"
redirect = { to = "https://new.test{rest}" }
[[proxy.mapping]]
path = "^/old/.*"
redirect = { to = "/{rest}" }
[[proxy.mapping]]
path_prefix = "/in"
redirect = { to = "/login?next={path}{query}" }
[[proxy.mapping]]
path = "^/ping$"
respond = { status = 418, body = "pong" }
`)
	for target, want := range map[string]string{
		"/a%2Fb?c=d":       "https://app.test/a%2Fb?c=d",
		"/away.other.test": "https://new.test/.other.test",
		"/old//other.test": "/other.test",
		`/old/\other.test`: "/%5Cother.test",
		"/in&a=1?b=2":      "/login?next=%2Fin%26a%3D1&b=2",
	} {
		expectHeader(t, proxy.Send(h.Get(target)).Response().Header, map[string]string{"Location": want})
	}
	proxy.Send(h.Get("/")).Response().ExpectStatus(308)
	proxy.Send(h.Get("/ping")).Response().Expect(418, "pong")
}

func TestStaticFiles(t *testing.T) {
	outer := t.TempDir()
	root := filepath.Join(outer, "public")
	for _, name := range []string{"a.txt", ".env", ".git/config", "docs/index.html", "bare/b", "../private"} {
		file := filepath.Join(root, name)
		expect(t, "error", os.MkdirAll(filepath.Dir(file), 0o700), nil)
		h.ReplaceFile(t, file, name)
	}
	expect(t, "error", os.Symlink("../private", filepath.Join(root, "link")), nil)
	proxy, _ := routed(t, "[[proxy.mapping]]\npath_prefix = '/static/'\nstatic_root = '"+root+"'\n")
	get := func(target string, fields ...string) *h.Response {
		return proxy.Send(h.Get("/static/"+target, fields...)).Response()
	}
	tag := get("a.txt").Expect(200, "a.txt").Header.Get("Etag")
	get("a.txt", "If-None-Match: "+tag).ExpectStatus(304)
	get("a.txt", "Range: bytes=2-").Expect(206, "txt")
	get("docs/").Expect(200, "docs/index.html")
	expect(t, "location", get("docs?a").ExpectStatus(301).Header.Get("Location"), "/static/docs/?a")
	for _, target := range []string{"", ".env", "%2eenv", ".git/config", "bare/", "link", "../private", "a.txt/"} {
		expectError(t, get(target), 404)
	}
	expectError(t, proxy.Send(h.Ask("DELETE", "/static/a.txt")).Response(), 405)
}
