package e2e

import (
	"path/filepath"
	"testing"

	h "github.com/awsutils/cwproxy/e2e/harness"
)

func TestRoutesRefuse(t *testing.T) {
	page := filepath.Join(t.TempDir(), "down.html")
	h.ReplaceFile(t, page, "<p>Back soon")
	proxy, backend := routed(t, `
trusted_proxies = ["127.0.0.0/8"]
allowed_hosts = ["*.test"]
[proxy]
error_pages = { 5xx = '`+page+`' }
[[proxy.mapping]]
allowed_subnets = ["10.0.0.0/8"]
allowed_methods = ["GET", "PUT"]
BACKEND
[[proxy.mapping]]
path_prefix = "/closed"
maintenance = { retry_after = "2m", bypass_subnets = ["10.0.0.0/8"] }
BACKEND
`)
	const inside = "X-Forwarded-For: 10.0.0.1"
	ask := func(request string) *h.Response { return proxy.Send(request).Response() }
	expectError(t, ask(h.Head("GET / HTTP/1.1", "Host: other", inside)), 400)
	expectError(t, ask(h.Get("/")), 403)
	expectError(t, ask(h.Get("/", inside+", 192.0.2.1")), 403)
	expect(t, "Allow", ask(h.Ask("DELETE", "/", inside)).ExpectStatus(405).Header.Get("Allow"), "GET, PUT")
	expectError(t, ask(h.Get("/closed")), 503)
	res := ask(h.Get("/closed", "Accept: text/html,*/*")).Expect(503, "<p>Back soon")
	expectHeader(t, res.Header, map[string]string{"Retry-After": "120"})
	res = ask(h.Upload("POST", "/a.B/C", "", "Content-Type: application/grpc")).Expect(200, "")
	expectHeader(t, res.Header, map[string]string{"Grpc-Status": "7", "Grpc-Message": "forbidden"})
	expect(t, "requests at the backend", backend.Requests(), 0)

	roundTrip(t, proxy.Dial(), backend, h.Get("/", inside))
	roundTrip(t, proxy.Dial(), backend, h.Get("/closed", inside))
}

func TestResponseHeadersHaveThreeStates(t *testing.T) {
	proxy, backend := routed(t, `
[proxy]
headers = { server = "-", X-Set = "global", X-Kept = "" }
[[proxy.mapping]]
csp_header = "short"
BACKEND
[[proxy.mapping]]
path = "/own"
csp_header = "short"
headers = { Content-Security-Policy = "long" }
BACKEND
[[proxy.mapping]]
path = "/none"
headers = {}
BACKEND
`)
	for target, want := range map[string]map[string]string{
		"/":     {"Server": "", "X-Set": "global", "X-Kept": "b", "Content-Security-Policy": "short"},
		"/own":  {"Server": "b", "X-Set": "b", "Content-Security-Policy": "long"},
		"/none": {"Server": "b", "X-Set": "b"},
	} {
		client := proxy.Send(h.Get(target))
		backend.Next().Reply(h.Answer(200, "", "Server: b", "X-Set: b", "X-Kept: b"))
		expectHeader(t, client.Response().Header, want)
	}
}

func TestCORS(t *testing.T) {
	proxy, backend := routed(t, `
[[proxy.mapping]]
allowed_methods = ["GET", "PUT"]
cors = { origins = ["https://*.app.test"], headers = ["X-A"], credentials = true }
BACKEND
`)
	const good, allowOrigin = "https://a.app.test", "Access-Control-Allow-Origin"
	preflight := func(origin, method, names string) *h.Response {
		return proxy.Send(h.Ask("OPTIONS", "/", "Origin: "+origin,
			"Access-Control-Request-Method: "+method, "Access-Control-Request-Headers: "+names)).Response()
	}
	expectHeader(t, preflight(good, "PUT", "x-a").ExpectStatus(204).Header, map[string]string{
		allowOrigin: good, "Access-Control-Allow-Credentials": "true", "Access-Control-Max-Age": "600",
	})
	expectError(t, preflight(good, "DELETE", "x-a"), 403)
	expectError(t, preflight(good, "PUT", "x-a, x-b"), 403)
	for origin, want := range map[string]string{
		good: good, "https://notapp.test": "", good + ".other": "", "http://a.app.test": "", "null": "",
	} {
		client := proxy.Send(h.Get("/", "Origin: "+origin))
		backend.Next().Reply(h.Answer(200, "", allowOrigin+": *", "Vary: Accept"))
		expectHeader(t, client.Response().Header, map[string]string{allowOrigin: want, "Vary": "Accept, Origin"})
	}
}

func TestRequestIDIsTheSameEverywhere(t *testing.T) {
	proxy, backend := routed(t, "[proxy]\nrequest_id_header = 'X-Request-ID'\n[[proxy.mapping]]\nBACKEND\n")
	for i, sent := range []string{"abc-1", "a <b>"} {
		client := proxy.Send(h.Get("/", "X-Request-ID: "+sent))
		req := backend.Next()
		id := req.Header.Get("X-Request-Id")
		expect(t, "kept", id == sent, i == 0)
		expect(t, "made", len(id) == 32, i == 1)
		req.Reply(h.Answer(200, "", "X-Request-Id: other"))
		expectHeader(t, client.Response().Header, map[string]string{"X-Request-Id": id})
		proxy.Entry(i).Expect(h.Fields{"request_id": `"` + id + `"`})
	}
}
