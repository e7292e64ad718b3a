//go:build unix

package e2e

import (
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"testing"

	h "github.com/awsutils/cwproxy/e2e/harness"
	"github.com/awsutils/cwproxy/internal/dns/dnstest"
	"github.com/awsutils/cwproxy/internal/pool/discovery/consultest"
)

func portInURL(t *testing.T, address string) int {
	t.Helper()
	u, err := url.Parse(address)
	succeed(t, err)
	port, err := strconv.Atoi(u.Port())
	succeed(t, err)
	return port
}

// portSaying returns the port of a backend that answers with the given word.
func portSaying(t *testing.T, word string) int {
	return portInURL(t, h.HTTP1.Serve(t, nil, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, word)
	})))
}

func TestDiscoveryFollowsSRVAndOutlastsAnOutage(t *testing.T) {
	record := func(priority int, word string) string {
		return fmt.Sprintf("_web._tcp.test. SRV %d 1 %d app.test.", priority, portSaying(t, word))
	}
	server := dnstest.New(t, record(1, "first"), record(2, "spare"), "app.test. A 127.0.0.1")
	text := fmt.Sprintf(`service.listen = "127.0.0.1:0"
dns = { resolvers = [%q], system_fallback = false }
[[proxy.mapping]]
service = "http://_web._tcp.test"
dns_discovery = true
dns_refresh = "1h"
`, server.Addr)
	g := h.Gateway(t, "g.toml", text, h.AdminEnv())
	for range 4 {
		g.Send(h.Get("/")).Response().Expect(200, "first")
	}
	api := g.Admin()
	expectMention(t, api.Ctl("dns", "test", "app.test"), "127.0.0.1", server.Addr)
	expectMention(t, api.Ctl("dns", "resolvers"), server.Addr)

	server.Set(record(1, "second"), "app.test. A 127.0.0.1")
	api.Ctl("dns", "refresh")
	g.Send(h.Get("/")).Response().Expect(200, "second")

	server.Failing.Store(true)
	expectMention(t, api.Ctl("dns", "refresh"), "SERVFAIL")
	api.WaitMetric(`loadbalancer_dns_discovery_failures{hostname="_web._tcp.test",pool_id="/"} 1`)
	g.Rewrite(strings.Replace(text, `"1h"`, `"2h"`, 1))
	g.Send(h.Get("/")).Response().Expect(200, "second")
}

func TestDiscoveryKeepsTheNameForTLSAndNeedsDNSSEC(t *testing.T) {
	ca := h.NewCA(t)
	port := portInURL(t, h.HTTPS.Serve(t, ca.Issue("app.test").ServerConfig(),
		http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, r.TLS.ServerName) })))
	server := dnstest.New(t, "app.test. A 127.0.0.1")
	route := func(prefix, rule string) string {
		return fmt.Sprintf("[[proxy.mapping]]\npath_prefix = %q\nservice = 'https://app.test:%d'\ntls_ca = %q\n%s\n",
			prefix, port, ca.File, rule)
	}
	g := h.Gateway(t, "g.toml", fmt.Sprintf("service.listen = '127.0.0.1:0'\n"+
		"dns = { resolvers = [%q], dnssec = true, system_fallback = false }\n", server.Addr)+
		route("/found", "dns_discovery = true")+route("/fixed", "")+route("/unsigned", "dnssec = false"))
	g.Send(h.Get("/found")).Response().ExpectStatus(503)
	g.Send(h.Get("/fixed")).Response().ExpectStatus(502)
	g.Send(h.Get("/unsigned")).Response().Expect(200, "app.test")

	server.Validates.Store(true)
	g.WaitStderr("DNS discovery updated backends")
	for _, path := range []string{"/found", "/fixed"} {
		h.Eventually(t, path, func() bool { return g.Send(h.Get(path)).Response().Text() == "app.test" })
	}
}

func TestDiscoveryInJSONByConsulAndDNS(t *testing.T) {
	instance := func(word string, failing bool) consultest.Instance {
		return consultest.Instance{Node: "127.0.0.1", Port: portSaying(t, word), Failing: failing}
	}
	agent := consultest.New(t, instance("well", false), instance("ill", true))
	server := dnstest.New(t, "app.test. A 127.0.0.1")
	g := h.Gateway(t, "g.json", fmt.Sprintf(`{"server": {"address": "127.0.0.1", "port": 0},
"upstreams": [
  {"name": "c", "servers": [], "consul_discovery": {"service": "api", "port": %d, "interval_s": 1, "token": %q}},
  {"name": "d", "servers": [{"address": "localhost", "port": %d, "backup": true, "weight": 2}],
   "dns_discovery": {"hostname": "app.test", "port": %d, "resolvers": [%q]}}],
"routes": [{"path_prefix": "/c", "upstream": "c"}, {"path_prefix": "/d", "upstream": "d"}]}`,
		portInURL(t, agent.URL), consultest.Token, portSaying(t, "spare"), portSaying(t, "named"), server.Addr))
	for range 3 {
		g.Send(h.Get("/c")).Response().Expect(200, "well")
		g.Send(h.Get("/d")).Response().Expect(200, "named")
	}
	agent.Set(instance("new", false))
	h.Eventually(t, "the new instance", func() bool { return g.Send(h.Get("/c")).Response().Text() == "new" })
	if strings.Contains(g.Stderr(), consultest.Token) {
		t.Error("the token is in the log")
	}
}
