package e2e

import (
	"compress/gzip"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	h "github.com/awsutils/cwproxy/e2e/harness"
)

// selfLinkingSite starts a backend that knows nothing of the proxy, and returns its URL.
func selfLinkingSite(t *testing.T) string {
	t.Helper()
	return h.HTTP1.Serve(t, nil, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		page := `<!doctype html><head></head><a href=http://` + r.Host + `/next>next</a>`
		w.Header().Set("Content-Type", "text/html")
		switch r.URL.Path {
		case "/dir":
			w.Header().Set("Set-Cookie", "id=1; Path=/dir; Domain=127.0.0.1; HttpOnly")
			http.Redirect(w, r, "/dir/", http.StatusFound)
		case "/gzip":
			w.Header().Set("Content-Encoding", "gzip")
			z := gzip.NewWriter(w)
			for i := range len(page) {
				_, _ = io.WriteString(z, page[i:i+1])
				_ = z.Flush()
				_ = http.NewResponseController(w).Flush()
			}
			_ = z.Close()
		case "/cut":
			w.Header().Set("Content-Length", "1000")
			_, _ = io.WriteString(w, page)
		default:
			w.Header().Set("Etag", `"1"`)
			http.ServeContent(w, r, "", time.Time{}, strings.NewReader(page))
		}
	}))
}

func TestAnswersLeadBackThroughTheProxy(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		proxy := h.Gateway(t, "site.toml", fmt.Sprintf(`[service]
listen = '127.0.0.1:0'
http_engine = '%s'
[[proxy.mapping]]
path_prefix = '/app'
rewrite_pattern = '/app'
rewrite_replacement = '/'
service = '%s'`, engine["HTTP_ENGINE"], selfLinkingSite(t)))

		for _, accept := range []string{"Accept: */*", "Accept: application/json"} {
			res := proxy.Send(h.Get("/app/dir", accept)).Response()
			expect(t, "Location", res.Header.Get("Location"), "/app/dir/")
			expect(t, "cookie", res.Header.Get("Set-Cookie"), "id=1; Path=/app/dir; Domain=app.test; HttpOnly")
		}
		for _, request := range []string{h.Get("/app/gzip"), h.Get("/app/"), h.Get("/app/", "Range: bytes=5-9")} {
			res := proxy.Send(request).Response().ExpectStatus(200)
			before, after, _ := strings.Cut(res.Text(), "</script>")
			expect(t, "injected in the head", strings.HasPrefix(before, "<!doctype html><head><script>"), true)
			expect(t, "the rest", after, "</head><a href=http://app.test/app/next>next</a>")
			expect(t, "ranges", res.Header.Get("Accept-Ranges")+res.Header.Get("Content-Range"), "")
		}
		res := proxy.Send(h.Ask("HEAD", "/app/")).ResponseTo("HEAD")
		expect(t, "ETag and length", res.Header.Get("Etag")+res.Header.Get("Content-Length"), `W/"1"`)
		res = proxy.Send(h.Get("/app/", `If-None-Match: W/"1"`)).Response().ExpectStatus(304)
		expect(t, "ETag", res.Header.Get("Etag"), `W/"1"`)

		if _, err := io.ReadAll(proxy.Send(h.Get("/app/cut")).Response().Body); err == nil {
			t.Error("a cut page arrived as if it were whole")
		}
	})
}

func TestJSONRoutesRewritePagesOnlyWhenAsked(t *testing.T) {
	t.Parallel()
	site := selfLinkingSite(t)
	proxy := h.Gateway(t, "site.json", fmt.Sprintf(`{
"server": {"listeners": [{"address": "127.0.0.1", "port": 0}]},
"upstreams": [{"name": "site", "servers": [{"address": "127.0.0.1", "port": %s}]}],
"routes": [
 {"path_prefix": "/app", "upstream": "site", "rewrite_pattern": "/app", "rewrite_replacement": "/"},
 {"path_prefix": "/asked", "upstream": "site", "rewrite_html": true, "inject_script": false,
  "rewrite_hosts": [[%q, "www.test"]]}]}`, site[strings.LastIndex(site, ":")+1:], strings.TrimPrefix(site, "http://")))
	const page = `<!doctype html><head></head><a href=%s/next>next</a>`
	expect(t, "Location", proxy.Send(h.Get("/app/dir")).Response().Header.Get("Location"), "/app/dir/")
	proxy.Send(h.Get("/app/")).Response().Expect(200, fmt.Sprintf(page, site))
	proxy.Send(h.Get("/asked")).Response().Expect(200, fmt.Sprintf(page, "http://www.test"))
}
