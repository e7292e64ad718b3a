package e2e

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	h "github.com/awsutils/cwproxy/e2e/harness"
	"github.com/awsutils/cwproxy/internal/config/passhash"
)

// bearer spells the header of an HS256 token that is valid for an hour.
func bearer(secret, claims string) string {
	encode := base64.RawURLEncoding.EncodeToString
	signed := encode([]byte(`{"alg":"HS256"}`)) + "." + encode(fmt.Appendf(nil, `{"exp":%d,%s}`, time.Now().Unix()+3600, claims))
	mac := hmac.New(sha256.New, []byte(secret))
	mac.Write([]byte(signed))
	return "Authorization: Bearer " + signed + "." + encode(mac.Sum(nil))
}

// callerBackend answers with what it was told of the caller.
func callerBackend(t *testing.T) *h.Backend {
	return h.Script(t, func(r *h.Request) {
		r.Reply(h.Answer(200, r.Header.Get("X-Consumer-Name")+"|"+r.Header.Get("X-Org")+r.Header.Get("X_org")))
	})
}

// authService decides by the Authorization header, and counts its calls.
func authService(t *testing.T, calls *atomic.Int64) string {
	return h.HTTP1.Serve(t, nil, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		calls.Add(1)
		switch given := r.Header.Get("Authorization"); {
		case given == "":
			w.Header().Set("Location", "/login?from="+r.Header.Get("X-Original-Uri"))
			w.WriteHeader(http.StatusFound)
		case given == "crash":
			w.WriteHeader(http.StatusInternalServerError)
		case given == "good" && r.Header.Get("X-Original-Method") == http.MethodGet:
			w.Header().Set("X-Consumer-Name", "remote")
			w.Header().Set("X-Org", "far")
		default:
			w.WriteHeader(http.StatusForbidden)
			io.WriteString(w, "not you")
		}
	}))
}

// authFiles returns the same routes in both formats.
func authFiles(backend *h.Backend, cert h.Cert, methods map[string]string) map[string]string {
	toml := fmt.Sprintf("[service]\nlisten = '127.0.0.1:0'\nlisten_tls = '127.0.0.1:0'\ntls_cert = %q\ntls_key = %q\n"+
		"[[proxy.mapping]]\nservice = 'http://%s'\n", cert.CertFile, cert.KeyFile, backend.Addr)
	routes := `{"path_prefix": "/", "upstream": "app"}`
	for prefix, method := range methods {
		routes += fmt.Sprintf(`, {"path_prefix": %q, "upstream": "app", "auth": %s}`, prefix, method)
		toml += fmt.Sprintf("[[proxy.mapping]]\npath_prefix = %q\nservice = 'http://%s'\napi_auth = %s\n",
			prefix, backend.Addr, regexp.MustCompile(`"(\w+)": `).ReplaceAllString(method, "$1 = "))
	}
	return map[string]string{"gw.toml": toml, "gw.json": fmt.Sprintf(`{"server": {"listeners": [
		{"address": "127.0.0.1", "port": 0}, {"address": "127.0.0.1", "port": 0, "use_tls": true, "quic_enabled": true}]},
		"tls": {"cert_path": %q, "key_path": %q}, "upstreams": [%s], "routes": [%s]}`,
		cert.CertFile, cert.KeyFile, jsonUpstreamAt("app", backend), routes)}
}

func TestAuthMethodsHoldOverEveryProtocolFromBothFormats(t *testing.T) {
	t.Parallel()
	const unauthorized, forbidden = `401 {"error":"unauthorized"}`, `403 {"error":"forbidden"}`
	const unavailable = `503 {"error":"service unavailable"}`
	key := fmt.Sprintf(`{"type": "api_key", "keys": [{"name": "one", "key": "k1"}, {"name": "two", "key_hash": "%x"}]}`,
		sha256.Sum256([]byte("k2")))
	token := `{"type": "jwt", "secret": "s", "audience": "api", "claims_to_headers": [{"claim": "org.id", "header": "x-org"}]}`
	ask := fmt.Sprintf(`{"type": "forward_auth", "url": %q, "headers_upstream": ["X-Org"], "timeout_ms": 20000}`,
		authService(t, new(atomic.Int64)))
	down := `{"type": "forward_auth", "url": "http://` + h.RefusingAddr(t) + `"}`
	chain := func(methods ...string) string {
		return `{"type": "chain", "methods": [` + strings.Join(methods, ", ") + `, {"type": "anonymous", "subject": "guest"}]}`
	}
	basic := func(pair string) string {
		return "Authorization: Basic " + base64.StdEncoding.EncodeToString([]byte(pair))
	}
	valid := bearer("s", `"sub":"svc","aud":["x","api"],"org":{"id":9007199254740993}`)
	cases := [][3]string{
		{"/open", "", "200 |"},
		{"/key", "", unauthorized}, {"/key", "X-API-Key: k3", forbidden},
		{"/key", "X-API-Key: k1", "200 one|"}, {"/key?a=%zz&api_key=k2", "", "200 two|"},
		{"/key?api_key=k1&api_key=k2", "", forbidden},
		{"/jwt", "", unauthorized}, {"/jwt", valid, "200 svc|9007199254740993"},
		{"/jwt", bearer("s", `"sub":"svc","aud":"api"`), "200 svc|"},
		{"/jwt", bearer("other", `"sub":"svc","aud":"api"`), forbidden},
		{"/jwt", bearer("s", `"sub":"a\r\nb","aud":"api"`), forbidden},
		{"/ask?x", "", "302 /login?from=/ask?x"}, {"/ask", "Authorization: good", "200 remote|far"},
		{"/ask", "Authorization: bad", "403 not you"}, {"/ask", "Authorization: crash", unavailable},
		{"/basic", "", unauthorized}, {"/basic", basic("ops:p:w"), "200 ops|"},
		{"/basic", basic("ops:no"), unauthorized}, {"/basic", basic("other:p:w"), unauthorized},
		{"/chain", "", "200 guest|"}, {"/chain", "X-API-Key: k3", forbidden},
		{"/chain?api_key=k3", valid, "200 svc|9007199254740993"},
		{"/down", "", unavailable}, {"/down", "X-API-Key: k3", unavailable}, {"/down", "X-API-Key: k1", "200 one|"},
	}
	ca := h.NewCA(t)
	for name, text := range authFiles(callerBackend(t), ca.Issue("app.test"), map[string]string{
		"/key": key, "/jwt": token, "/ask": ask, "/chain": chain(key, token, ask), "/down": chain(down, key),
		"/basic": fmt.Sprintf(`{"type": "basic", "users": [{"name": "ops", "password_hash": %q}]}`, passhash.Hash("p:w")),
	}) {
		proxy := h.Gateway(t, name, text)
		for _, p := range h.Protocols() {
			client := proxy.Client(p, ca.ClientConfig(""))
			for _, c := range cases {
				expect(t, fmt.Sprint(name, " ", p, " ", c[:2]), askAsCaller(t, client, p.URL("app.test"+c[0]), c[1]), c[2])
			}
		}
	}
}

// askAsCaller sends a field along with forged identity headers, and sums up the answer.
func askAsCaller(t *testing.T, client *http.Client, url, field string) string {
	t.Helper()
	req, err := http.NewRequestWithContext(t.Context(), http.MethodGet, url, nil)
	if err != nil {
		t.Fatal(err)
	}
	req.Header = http.Header{"X-Consumer-Name": {"forged"}, "X-Org": {"forged"}, "X_org": {"forged"}}
	if name, value, ok := strings.Cut(field, ": "); ok {
		req.Header.Set(name, value)
	}
	res, err := client.Do(req)
	if err != nil {
		t.Fatal(err)
	}
	defer res.Body.Close()
	body, _ := io.ReadAll(res.Body)
	expect(t, url+" has a challenge", res.Header["Www-Authenticate"] != nil, res.StatusCode == http.StatusUnauthorized)
	return fmt.Sprintf("%d %s%s", res.StatusCode, body, res.Header.Get("Location"))
}

func TestAuthIsLoggedAndCountedWithoutItsKeysAndRevokedByAReload(t *testing.T) {
	t.Parallel()
	backend := callerBackend(t)
	file := func(key string) string {
		return "[service]\nlisten = '127.0.0.1:0'\n[telemetry]\ntraffic_log = 'full'\n" + h.AdminTOML + fmt.Sprintf(`
[[proxy.mapping]]
app = "api"
service = "http://%s"
api_auth = { type = "api_key", header_name = "X-Token", query_param = "t", keys = [{ name = "one", key = %q }] }
`, backend.Addr, key)
	}
	proxy := h.Gateway(t, "gw.toml", file("hush1"))
	proxy.Send(h.Get("/", "X-Token: hush1")).Response().Expect(200, "one|")
	proxy.Entry(0).Expect(h.Fields{"user": `"one"`})
	proxy.Rewrite(file("hush2"))
	proxy.Send(h.Get("/?t=hush2")).Response().Expect(200, "one|")
	proxy.Entry(1).Expect(h.Fields{"user": `"one"`})
	proxy.Send(h.Get("/?t=hush1")).Response().ExpectStatus(403)
	proxy.Entry(2).Expect(h.Fields{"user": "", "error.cause": `"auth_failed"`})

	admin := proxy.Admin()
	admin.WaitMetric(`proxy_auth_failures{app="api",host=""} 1`)
	expectMention(t, admin.Get("/v1/usage"), `{"consumers":[{"name":"one","requests":2,"last_seen_ms":`)
	expectWords(t, admin.Ctl("usage", "--reset"), "one 2")
	expect(t, "usage", admin.Get("/v1/usage"), `{"consumers":[]}`)
	expect(t, "a key is shown", strings.Contains(proxy.Stdout()+proxy.Stderr()+admin.Get("/v1/routes"), "hush"), false)
}

func TestAuthServiceIsSparedOnlyIdenticalQuestions(t *testing.T) {
	t.Parallel()
	var calls atomic.Int64
	proxy := h.Gateway(t, "gw.toml", fmt.Sprintf(`[service]
listen = '127.0.0.1:0'
[[proxy.mapping]]
service = "http://%s"
api_auth = { type = "forward_auth", url = %q, cache_ttl = "10m" }
`, callerBackend(t).Addr, authService(t, &calls)))
	for i, request := range []string{
		h.Get("/a", "Authorization: good"), h.Get("/a?b", "Authorization: good"),
		h.Get("/a", "Authorization: good", "Cookie: c=1"),
	} {
		for range 2 {
			proxy.Send(request).Response().Expect(200, "remote|")
		}
		expect(t, "calls", calls.Load(), int64(i+1))
	}
	proxy.Send(h.Ask("DELETE", "/a", "Authorization: good")).Response().Expect(403, "not you")
	res := proxy.Send(h.Get("/a", "Content-Type: application/grpc")).Response().ExpectStatus(200)
	expect(t, "the gRPC status", res.Header.Get("Grpc-Status"), "16")
}

func TestAuthServiceSetsCookiesOnlyForTheRequestThatItApproved(t *testing.T) {
	t.Parallel()
	service := h.HTTP1.Serve(t, nil, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Consumer-Name", "remote")
		w.Header().Set("Set-Cookie", "renewed="+r.Header.Get("Authorization"))
	}))
	backend := h.Script(t, func(r *h.Request) { r.Reply(h.Answer(200, "ok", "Cache-Control: public")) })
	proxy := h.Gateway(t, "gw.toml", fmt.Sprintf(`[service]
listen = '127.0.0.1:0'
[[proxy.mapping]]
service = "http://%s"
cache = {}
api_auth = { type = "forward_auth", url = %q, cache_ttl = "10m" }
`, backend.Addr, service))
	for _, c := range [][2]string{{"a", "renewed=a"}, {"b", "renewed=b"}, {"a", ""}} {
		res := proxy.Send(h.Get("/", "Authorization: "+c[0])).Response().ExpectStatus(200)
		expect(t, "the cookies of "+c[0], strings.Join(res.Header["Set-Cookie"], ","), c[1])
	}
}
