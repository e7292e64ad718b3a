package e2e

import (
	"crypto/sha256"
	"crypto/tls"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"regexp"
	"strings"
	"testing"

	h "github.com/awsutils/cwproxy/e2e/harness"
)

// protectedProxy has a route for each host in routes, to a backend that answers with its cookies.
func protectedProxy(t *testing.T, settings string, routes map[string]string) *h.FileProxy {
	backend := h.Script(t, func(r *h.Request) { r.Text(); r.Reply(h.Answer(200, r.Header.Get("Cookie"))) })
	text := fmt.Sprintf("[service]\nlisten = '127.0.0.1:0'\nhostname = 'sso.test'\ndata_dir = %q\n"+
		"trusted_proxies = ['127.0.0.1/32']\n%s\n", t.TempDir(), settings)
	for app, keys := range routes {
		text += fmt.Sprintf("[[proxy.mapping]]\nhost = '%s.test'\nservice = 'http://%s'\n%s\n", app, backend.Addr, keys)
	}
	return h.Gateway(t, "proxy.toml", text)
}

// askFrom gets a host and path for a client behind a trusted proxy.
func askFrom(proxy *h.FileProxy, client, place string, fields ...string) *h.Response {
	host, path, _ := strings.Cut(place, "/")
	fields = append(fields, "Host: "+host, "X-Forwarded-For: "+client)
	return proxy.Send(h.Head("GET /"+path+" HTTP/1.1", fields...)).Response()
}

func TestFirewallJudgesBeforeRouting(t *testing.T) {
	proxy := protectedProxy(t, `
[[firewall.rule]]
action = "allow"
networks = ["192.0.2.0/24"]
[[firewall.rule]]
action = "deny"
hosts = ["a.test", "none.test"]`, map[string]string{"a": "", "b": ""})
	askFrom(proxy, "192.0.2.1", "a.test").ExpectStatus(200)
	askFrom(proxy, "198.51.100.1", "a.test").ExpectStatus(403)
	askFrom(proxy, "198.51.100.1", "none.test").ExpectStatus(403)
	askFrom(proxy, "198.51.100.1", "b.test").ExpectStatus(200)
	askFrom(proxy, "unknown", "b.test").ExpectStatus(403)
}

func TestGlobalRateLimitChargesEachRequestOnce(t *testing.T) {
	proxy := protectedProxy(t, "[protection]\nrate_limit = '5/1h'\n"+h.Users(), map[string]string{
		"a": "", "b": "", "free": "disable_rate_limit = true", "own": "rate_limit = '9/1h'", "wiki": "auth = true",
	})
	places := []string{
		"a.test", "b.test", "none.test", "sso.test/.well-known/openid-configuration", "a.test/.well-known/other",
	}
	for i, place := range places {
		if got := askFrom(proxy, "192.0.2.1", place).Header.Get("X-Ratelimit-Remaining"); got != fmt.Sprint(4-i) {
			t.Errorf("%s leaves %q, want %d", place, got, 4-i)
		}
	}
	for _, place := range append(places, "sso.test/oidc/auth", "wiki.test/_hexon/login", "sso.test") {
		askFrom(proxy, "192.0.2.1", place).ExpectStatus(429)
	}
	askFrom(proxy, "192.0.2.1", "free.test").ExpectStatus(200)
	askFrom(proxy, "192.0.2.1", "own.test").ExpectStatus(200)
	askFrom(proxy, "192.0.2.2", "a.test").ExpectStatus(200)
}

func TestGlobalRateLimitTellsFingerprintsApart(t *testing.T) {
	ca := h.NewCA(t)
	cert := ca.Issue("a.test")
	proxy := protectedProxy(t, fmt.Sprintf("listen_tls = '127.0.0.1:0'\ntls_cert = %q\ntls_key = %q\n"+
		"[protection]\nrate_limit = '1/1h'\nrate_limit_key = 'ja4'", cert.CertFile, cert.KeyFile),
		map[string]string{"a": ""})
	for _, version := range []uint16{tls.VersionTLS12, tls.VersionTLS13} {
		for _, want := range []int{200, 429} {
			config := ca.ClientConfig("")
			config.MaxVersion = version
			call := callerAt(t, proxy.Client(h.HTTP2, config), h.HTTP2.URL("a.test"))
			if res, _ := call("GET", "/", nil); res.StatusCode != want { //nolint:bodyclose // read and closed
				t.Errorf("TLS %x: got %d, want %d", version, res.StatusCode, want)
			}
		}
	}
}

func TestGlobalSizeLimitYieldsToRoutes(t *testing.T) {
	proxy := protectedProxy(t, "[protection]\nmax_bytes = 4", map[string]string{
		"a": "", "more": "max_bytes = 5", "zero": "max_bytes = 0", "free": "disable_size_limit = true",
	})
	for app, want := range map[string]int{"a": 413, "more": 200, "zero": 200, "free": 200} {
		for framing, body := range map[string]string{h.Length(5): "12345", h.Chunked: h.Chunk("12345") + h.LastChunk()} {
			proxy.Send(h.Head("POST / HTTP/1.1", "Host: "+app+".test", framing) + body).Response().ExpectStatus(want)
		}
	}
}

func TestProofOfWorkAdmitsSolversAndValidBearers(t *testing.T) {
	proxy := protectedProxy(t, "[protection]\npow = true\npow_difficulty = 8\n"+h.AdminTOML+h.Users(),
		map[string]string{"a": "", "b": "", "open": "pow = false", "wiki": "auth = true"})
	const client = "192.0.2.1"
	askFrom(proxy, client, "open.test").ExpectStatus(200)
	if text := askFrom(proxy, client, "a.test").ExpectStatus(403).Text(); !strings.Contains(text, "Proof of work") {
		t.Errorf("a program is told %s", text)
	}

	page := askFrom(proxy, client, "a.test", "Accept: text/html").ExpectStatus(403).Text()
	task := regexp.MustCompile(`data-prefix="(.*?)" data-seed="(.*?)"`).FindStringSubmatch(page)
	if task == nil {
		t.Fatalf("no challenge in %s", page)
	}
	seed, _ := hex.DecodeString(task[2])
	var n uint32
	for sha256.Sum256(binary.BigEndian.AppendUint32(seed, n))[0] != 0 {
		n++
	}
	cookie := fmt.Sprintf("Cookie: app=1; cwproxy_pow=%s%d", task[1], n)
	askFrom(proxy, client, "a.test", cookie).Expect(200, "app=1")
	askFrom(proxy, client, "b.test", cookie).ExpectStatus(403)
	askFrom(proxy, "192.0.2.2", "a.test", cookie).ExpectStatus(403)

	token := newPAT(proxy, "alice", "ci")
	for _, app := range []string{"a", "wiki"} {
		bear(proxy, app, token).ExpectStatus(200)
		bear(proxy, app, token+"x").ExpectStatus(403)
		bear(proxy, app, "made-up").ExpectStatus(403)
	}
}
