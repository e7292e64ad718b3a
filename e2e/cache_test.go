package e2e

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	h "github.com/awsutils/cwproxy/e2e/harness"
)

// countingApp answers its nth request with "answer n".
func countingApp(t *testing.T, fields ...string) *h.Backend {
	var n atomic.Int64
	return h.Script(t, func(r *h.Request) { r.Reply(h.Answer(200, fmt.Sprint("answer ", n.Add(1)), fields...)) })
}

func cachedRoute(name, addr, more string) string {
	return fmt.Sprintf("[[proxy.mapping]]\napp = %q\npath_prefix = '/%[1]s'\nservice = 'http://%s'\n"+
		"cache.ttl_s = 600\n%s\n", name, addr, more)
}

const cacheService = h.AdminTOML + "[service]\nlisten = '127.0.0.1:0'\n"

func TestCacheServesEveryClientProtocol(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		ca := h.NewCA(t)
		cert := ca.Issue("app.test")
		proxy := h.Gateway(t, "proxy.toml", cacheService+fmt.Sprintf(
			"listen_tls = '127.0.0.1:0'\nhttp_engine = %q\ntls_cert = %q\ntls_key = %q\n",
			engine["HTTP_ENGINE"], cert.CertFile, cert.KeyFile,
		)+cachedRoute("a", countingApp(t, `ETag: "v"`).Addr, ""))
		for i, p := range h.Protocols() {
			client, whole := proxy.Client(p, ca.ClientConfig("")), fmt.Sprint("answer ", i+1)
			for _, step := range []struct {
				method      string
				header      http.Header
				status      int
				body, cache string
			}{
				{"GET", nil, 200, whole, "fwd=miss; stored"},
				{"GET", nil, 200, whole, "hit"},
				{"HEAD", nil, 200, "", "hit"},
				{"GET", http.Header{"Range": {"bytes=1-3"}}, 206, "nsw", "hit"},
				{"GET", http.Header{"If-None-Match": {`W/"v"`}}, 304, "", "hit"},
			} {
				req, _ := http.NewRequestWithContext(t.Context(), step.method, p.URL("app.test/a/"+string(p)), nil)
				req.Header = step.header
				res, err := client.Do(req)
				if err != nil {
					t.Fatal(err)
				}
				body, err := io.ReadAll(res.Body)
				res.Body.Close()
				if err != nil || res.StatusCode != step.status || string(body) != step.body ||
					!strings.Contains(res.Header.Get("Cache-Status"), step.cache) {
					t.Errorf("%s %v: got %d %q %v, %v", p, step, res.StatusCode, body, res.Header, err)
				}
			}
		}
	})
}

func TestCacheFollowsTheBackend(t *testing.T) {
	t.Parallel()
	app := h.NewBackend(t)
	proxy := h.Gateway(t, "proxy.toml", cacheService+cachedRoute("a", app.Addr, ""))
	ask := func(request, answer string) *h.Response {
		client := proxy.Send(request)
		app.Next().Reply(answer)
		return client.Response()
	}

	// A chunked answer streams while it is stored, and no-cache has it revalidated on each use.
	client := proxy.Send(h.Get("/a/chunked"))
	req := app.Next()
	req.Conn.Send(h.Status(200, h.Chunked, "Cache-Control: no-cache", `ETag: "1"`) + h.Chunk("one"))
	res := client.Response()
	h.Expect(t, res.Body, "one")
	req.Reply(h.Chunk("two") + h.LastChunk())
	res.Expect(200, "two")
	for range 2 {
		client.Send(h.Get("/a/chunked"))
		if req = app.Next(); req.Header.Get("If-None-Match") != `"1"` {
			t.Errorf("no validator in %s", req.Head)
		}
		req.Reply(h.Status(304))
		client.Response().Expect(200, "onetwo")
	}

	// Neither a cut body nor an answer with a cookie is stored.
	client.Send(h.Get("/a/x"))
	req = app.Next()
	req.Conn.Send(h.Status(200, h.Chunked) + h.Chunk("half"))
	req.Conn.Close()
	if got := client.ExpectClosed(); strings.HasSuffix(got, h.LastChunk()) {
		t.Errorf("a cut body was ended: %q", got)
	}
	ask(h.Get("/a/x"), h.Answer(200, "mine", "Set-Cookie: a=1", "Cache-Control: max-age=60")).Expect(200, "mine")
	ask(h.Get("/a/x"), h.Answer(200, "old")).Expect(200, "old")

	// Only a write that succeeds removes the answer.
	ask(h.Upload("PUT", "/a/x", ""), h.Answer(403, "")).Expect(403, "")
	proxy.Send(h.Get("/a/x")).Response().Expect(200, "old")
	ask(h.Upload("PUT", "/a/x", ""), h.Answer(200, "")).Expect(200, "")
	ask(h.Get("/a/x"), h.Answer(200, "new", "Cache-Control: max-age=0, stale-if-error=600")).Expect(200, "new")
	ask(h.Get("/a/x"), "nonsense\r\n\r\n").Expect(200, "new")

	// A stale answer is served at once, and the refresh outlives its client.
	ask(h.Get("/a/y"), h.Answer(200, "old", "Cache-Control: max-age=0, stale-while-revalidate=600")).Expect(200, "old")
	client = proxy.Send(h.Get("/a/y"))
	client.Response().Expect(200, "old")
	client.Close()
	app.Next().Reply(h.Answer(200, "new"))
	h.Eventually(t, "the refreshed answer", func() bool { return proxy.Send(h.Get("/a/y")).Response().Text() == "new" })
}

func TestCacheIsClearedByPurgesAndByChangesToItsRoute(t *testing.T) {
	t.Parallel()
	app := countingApp(t)
	kept := cacheService + cachedRoute("a", app.Addr, "")
	proxy := h.Gateway(t, "proxy.toml", kept+cachedRoute("b", app.Addr, ""))
	admin := proxy.Admin()
	expect := func(target string, n int) {
		t.Helper()
		proxy.Send(h.Get(target)).Response().Expect(200, fmt.Sprint("answer ", n))
	}
	expect("/a?q", 1)
	expect("/b", 2)
	proxy.Rewrite(kept + cachedRoute("b", app.Addr, "rewrite_host = false"))
	expect("/a?q", 1)
	expect("/b", 3)
	admin.WaitMetric("proxy_cache_invalidated 1")
	admin.WaitMetric("proxy_cache_size 2")
	admin.WaitMetric(`proxy_cache_hits{app="a",type="full"} 1`)

	if out := admin.Ctl("cache", "purge", "--host", "app.test", "--path", "/a"); !strings.Contains(out, "purged: 1") {
		t.Errorf("purge printed %q", out)
	}
	expect("/a?q", 4)
	expect("/b", 3)
	if out := admin.Ctl("cache", "stats"); !strings.Contains(strings.ToLower(out), "hits") {
		t.Errorf("stats printed %q", out)
	}
	for body, want := range map[string]int{"{}": 400, `{"paht":"/"}`: 400, `{"path":"a"}`: 400, `{"route":"c"}`: 404} {
		if status, answer := admin.Call("POST", "/v1/cache/purge", body); status != want {
			t.Errorf("purge of %s: %d %s", body, status, answer)
		}
	}
}

func TestCacheKeepsConsumersApart(t *testing.T) {
	t.Parallel()
	host, port, _ := strings.Cut(countingApp(t).Addr, ":")
	proxy := h.Gateway(t, "gateway.json", fmt.Sprintf(`{
		"server": {"address": "127.0.0.1", "port": %s},
		"upstreams": [{"name": "api", "servers": [{"address": %q, "port": %s}]}],
		"routes": [{"path_prefix": "/", "upstream": "api", "cache": {"ttl_s": 600, "vary": ["accept"]},
			"auth": {"type": "api_key", "keys": [{"key": "k1", "name": "one"}, {"key": "k2", "name": "two"}]}}]
	}`, h.FreePort(t), host, port))
	for range 2 {
		proxy.Send(h.Get("/", "X-API-Key: k1")).Response().Expect(200, "answer 1")
		proxy.Send(h.Get("/", "X-API-Key: k2")).Response().Expect(200, "answer 2")
		proxy.Send(h.Get("/", "X-API-Key: k2", "Accept: text/csv")).Response().Expect(200, "answer 3")
		proxy.Send(h.Get("/")).Response().ExpectStatus(401)
	}
}
