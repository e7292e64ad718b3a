package e2e

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"strconv"
	"strings"
	"testing"
	"time"

	h "github.com/awsutils/cwproxy/e2e/harness"
)

// A limitedCaller sends a request to a path, and returns the answer with its body.
type limitedCaller func(method, path string, body io.Reader, fields ...string) (*http.Response, string)

// eachFormatAndProtocol runs test for every client protocol, on a file of each format. Each
// protocol has a route of its own with the given settings, whose backend echoes the body.
func eachFormatAndProtocol(t *testing.T, inTOML, inJSON string, test func(*testing.T, limitedCaller)) {
	ca := h.NewCA(t)
	cert := ca.Issue("app.test")
	backend := h.Script(t, func(r *h.Request) { r.Reply(h.Answer(200, r.Text(), "X-RateLimit-Limit: 999")) })
	host, port, _ := net.SplitHostPort(backend.Addr)
	var mappings, routes []string
	for _, p := range h.Protocols() {
		mappings = append(mappings, fmt.Sprintf("[[proxy.mapping]]\npath_prefix = '/%s/'\nservice = 'http://%s'\n%s\n",
			p, backend.Addr, inTOML))
		routes = append(routes, fmt.Sprintf(`{"path_prefix": "/%s/", "upstream": "u", %s}`, p, inJSON))
	}
	for name, text := range map[string]string{
		"proxy.toml": fmt.Sprintf("[service]\nlisten = '127.0.0.1:0'\nlisten_tls = '127.0.0.1:0'\n"+
			"tls_cert = %q\ntls_key = %q\n%s", cert.CertFile, cert.KeyFile, strings.Join(mappings, "")),
		"gateway.json": fmt.Sprintf(`{"server": {"listeners": [{"address": "127.0.0.1", "port": 0},
			{"address": "127.0.0.1", "port": 0, "use_tls": true, "quic_enabled": true}]},
			"tls": {"cert_path": %q, "key_path": %q}, "routes": [%s],
			"upstreams": [{"name": "u", "servers": [{"address": %q, "port": %s}]}]}`,
			cert.CertFile, cert.KeyFile, strings.Join(routes, ","), host, port),
	} {
		proxy := h.Gateway(t, name, text)
		for _, p := range h.Protocols() {
			client := proxy.Client(p, ca.ClientConfig(""))
			t.Run(name+"/"+string(p), func(t *testing.T) { test(t, callerAt(t, client, p.URL("app.test/"+string(p)))) })
		}
	}
}

func callerAt(t *testing.T, client *http.Client, base string) limitedCaller {
	return func(method, path string, body io.Reader, fields ...string) (*http.Response, string) {
		t.Helper()
		req, err := http.NewRequestWithContext(t.Context(), method, base+path, body)
		if err != nil {
			t.Fatal(err)
		}
		for _, field := range fields {
			name, value, _ := strings.Cut(field, ": ")
			req.Header.Add(name, value)
		}
		res, err := client.Do(req)
		if err != nil {
			t.Fatal(err)
		}
		defer res.Body.Close()
		text, err := io.ReadAll(res.Body)
		if err != nil {
			t.Fatal(err)
		}
		return res, string(text)
	}
}

func TestRateLimitHoldsOnEveryProtocol(t *testing.T) {
	inJSON := `"rate_limit": {"requests_per_second": 0.001, "burst_size": 2}`
	eachFormatAndProtocol(t, `rate_limit = "2/2000s"`, inJSON, func(t *testing.T, call limitedCaller) {
		start := time.Now()
		for _, left := range []string{"1", "0"} {
			res, _ := call("GET", "/", nil)
			expect(t, "status", res.StatusCode, 200)
			expectHeader(t, res.Header, map[string]string{
				"X-RateLimit-Limit": "2", "X-RateLimit-Remaining": left, "Retry-After": "",
			})
		}
		res, body := call("GET", "/", nil)
		expect(t, "refusal", fmt.Sprint(res.StatusCode, body), `429{"error":"too many requests"}`)
		took := int64(time.Since(start).Seconds())
		wait, _ := strconv.ParseInt(res.Header.Get("Retry-After"), 10, 64)
		expect(t, "Retry-After is rounded up", 1000-took <= wait && wait <= 1000, true)
		reset, _ := strconv.ParseInt(res.Header.Get("X-RateLimit-Reset"), 10, 64)
		reset -= start.Unix()
		expect(t, "X-RateLimit-Reset is when the bucket is full", 1999-took <= reset && reset <= 2002+took, true)
	})
}

func TestRateLimitChargesOnceAndSurvivesAReload(t *testing.T) {
	backend := h.Script(t, func(r *h.Request) { r.Reply(h.Answer(503, "")) })
	text := "[service]\nlisten = '127.0.0.1:0'\ntrusted_proxies = ['127.0.0.0/8']\n" + h.AdminTOML + `
[[proxy.mapping]]
app = "api"
service = "http://` + backend.Addr + `"
retry = { enabled = true, max_attempts = 2, backoff_base = "1ms", budget = false }
rate_limit = "1/h"
rate_limit_key = "ip"
`
	proxy := h.Gateway(t, "proxy.toml", text)
	from := func(addr string) *h.Response { return proxy.Send(h.Get("/", "X-Forwarded-For: "+addr)).Response() }
	from("2001:db8::1").ExpectStatus(503)
	expect(t, "attempts", backend.Requests(), 2)
	proxy.Rewrite(text + "csp_header = 'changed'\n")
	expectError(t, from("2001:db8::2"), 429)
	from("2001:db8:0:1::1").ExpectStatus(503)
	proxy.Admin().WaitMetric(`loadbalancer_rate_limit_allowed{pool_id="api"} 2`)
	proxy.Admin().WaitMetric(`loadbalancer_rate_limit_denied{pool_id="api"} 1`)

	for extra, want := range map[string]string{
		`rate_limit = "0/1m"`:                               "want a positive count",
		`rate_limit = "5"`:                                  "want a positive count",
		`rate_limit_burst = 5`:                              "add the rate",
		`body_schema = "s.json"`:                            "use body_schema_file",
		`body_schema.type = "no"`:                           "body schema",
		"rate_limit = '1/s'\nrate_limit_per_user = true":    "add authentication",
		"rate_limit = '1/h'\nrate_limit_burst = 1000000000": "ten years",
	} {
		got := proxy.TryRewrite(text + "[[proxy.mapping]]\npath = '/b'\nrespond = {}\n" + extra + "\n")
		if !strings.Contains(got, want) {
			t.Errorf("%s: got %q, want %q", extra, got, want)
		}
	}
	proxy.Rewrite(text + "disable_rate_limit = true\n")
	from("2001:db8::1").ExpectStatus(503)
}

func TestEachConsumerHasAnAllowance(t *testing.T) {
	inTOML := `rate_limit = "1/h"
rate_limit_per_user = true
api_auth = { type = "api_key", keys = [{ name = "a", key = "key-a" }, { name = "b", key = "key-b" }] }`
	inJSON := `"rate_limit": {"requests_per_second": 0.001, "burst_size": 1},
"auth": {"type": "api_key", "keys": [{"name": "a", "key": "key-a"}, {"name": "b", "key": "key-b"}]}`
	eachFormatAndProtocol(t, inTOML, inJSON, func(t *testing.T, call limitedCaller) {
		var statuses []int
		for _, key := range []string{"wrong", "key-a", "key-a", "key-b"} {
			res, _ := call("GET", "/", nil, "X-API-Key: "+key)
			statuses = append(statuses, res.StatusCode)
		}
		expect(t, "statuses", fmt.Sprint(statuses), "[403 200 429 200]")
	})
}
