package e2e

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	h "github.com/awsutils/cwproxy/e2e/harness"
	"github.com/awsutils/cwproxy/internal/cluster/redistest"
	"github.com/awsutils/cwproxy/internal/dns/dnstest"
)

const (
	ninetyDays = 90 * 24 * 3600
	pebbleKey  = "YSBNQUMga2V5IHRoYXQgb25seSB0ZXN0cyBtYXkgdXNlLg"
)

// A pebble is an ACME authority on loopback, to which a.test and b.test are 127.0.0.1.
type pebble struct {
	t                 *testing.T
	table             string // the [acme] that leads to it
	httpPort, tlsPort string // where it sends its challenges
	logFile           string
	roots             *x509.CertPool
}

func startPebble(t *testing.T, httpPort string, lifeSeconds int) *pebble {
	t.Helper()
	binary, _ := filepath.Abs("../.cache/bin/pebble")
	if _, err := os.Stat(binary); err != nil {
		t.Skip("pebble is not in .cache/bin; scripts/build-tools puts it there")
	}
	ca, dir := h.NewCA(t), t.TempDir()
	cert, addr, management := ca.Issue("127.0.0.1"), "127.0.0.1:"+h.FreePort(t), "127.0.0.1:"+h.FreePort(t)
	p := &pebble{
		t: t, httpPort: httpPort, tlsPort: h.FreePort(t), logFile: filepath.Join(dir, "log"), roots: x509.NewCertPool(),
		table: fmt.Sprintf("[acme]\nagree_to_terms = true\nemail = 'ops@a.test'\ndirectory_url = 'https://%s/dir'\n"+
			"directory_ca = %q\neab_key_id = 'ops'\neab_key = %q\n", addr, ca.File, pebbleKey),
	}
	h.ReplaceFile(t, filepath.Join(dir, "pebble.json"), fmt.Sprintf(`{"pebble": {
		"listenAddress": %q, "managementListenAddress": %q, "certificate": %q, "privateKey": %q,
		"httpPort": %s, "tlsPort": %s, "keyAlgorithm": "ecdsa", "profiles": {"default": {"validityPeriod": %d}},
		"externalAccountBindingRequired": true, "externalAccountMACKeys": {"ops": %q}}}`,
		addr, management, cert.CertFile, cert.KeyFile, p.httpPort, p.tlsPort, lifeSeconds, pebbleKey))
	log, err := os.Create(p.logFile)
	if err != nil {
		t.Fatal(err)
	}
	defer log.Close()
	names := dnstest.New(t, "a.test. 60 IN A 127.0.0.1", "b.test. 60 IN A 127.0.0.1")
	cmd := exec.CommandContext(t.Context(), binary, "-config", "pebble.json", "-dnsserver", names.Addr)
	cmd.Dir, cmd.Stdout, cmd.Stderr = dir, log, log
	cmd.Env = []string{"PEBBLE_VA_NOSLEEP=1", "PEBBLE_WFE_NONCEREJECT=0"}
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { cmd.Wait() })
	client := &http.Client{Transport: &http.Transport{TLSClientConfig: ca.ClientConfig(""), DisableKeepAlives: true}}
	get := func(url string) []byte {
		resp, err := client.Get(url)
		if err != nil {
			return nil
		}
		defer resp.Body.Close()
		body, _ := io.ReadAll(resp.Body)
		return body
	}
	h.Eventually(t, "pebble to listen", func() bool {
		return get("https://"+addr+"/dir") != nil && p.roots.AppendCertsFromPEM(get("https://"+management+"/roots/0"))
	})
	return p
}

func (p *pebble) expectOrders(want int) {
	p.t.Helper()
	log, _ := os.ReadFile(p.logFile)
	expect(p.t, "orders", strings.Count(string(log), "Added order"), want)
}

// serial returns that of the certificate shown for host, or "" if none from p is.
func (p *pebble) serial(node *h.FileProxy, host string) string {
	conn, err := tls.Dial("tcp", node.TLSAddr(), &tls.Config{ServerName: host, RootCAs: p.roots})
	if err != nil {
		return ""
	}
	defer conn.Close()
	return conn.ConnectionState().PeerCertificates[0].SerialNumber.String()
}

func (p *pebble) await(node *h.FileProxy, host string) (serial string) {
	p.t.Helper()
	h.Eventually(p.t, "a certificate for "+host, func() bool {
		serial = p.serial(node, host)
		return serial != ""
	})
	return serial
}

func edgeTOML(t *testing.T, httpPort, tlsPort string) string {
	return fmt.Sprintf("[service]\nlisten = '127.0.0.1:%s'\nlisten_tls = '127.0.0.1:%s'\ndata_dir = %q\n"+
		"public_port = 443\nhttps_redirect = true\nhttp3.enabled = false\n", httpPort, tlsPort, t.TempDir())
}

func siteTOML(t *testing.T, host string) string {
	app := h.Script(t, func(r *h.Request) { r.Reply(h.Answer(200, "app")) })
	return fmt.Sprintf("[[proxy.mapping]]\nhost = %q\nservice = 'http://%s'\nauth = false\n", host, app.Addr)
}

func TestACMEOrdersOnceAcrossReloadsAndRestarts(t *testing.T) {
	t.Parallel()
	ca := startPebble(t, h.FreePort(t), ninetyDays)
	text := edgeTOML(t, ca.httpPort, "0") + ca.table + "challenges = ['http-01']\n" + siteTOML(t, "a.test")
	node := h.Gateway(t, "edge.toml", text)
	first := ca.await(node, "a.test")
	expect(t, "certificate of an unnamed host", ca.serial(node, "b.test"), "")

	text += siteTOML(t, "b.test")
	node.Rewrite(text)
	expect(t, "certificate after a reload", ca.serial(node, "a.test"), first)
	ca.await(node, "b.test")
	node.WaitStderr("acme.issued")
	expect(t, "exit code", node.Stop(), 0)

	node = h.Gateway(t, "edge.toml", text)
	expect(t, "certificate after a restart", ca.serial(node, "a.test"), first)
	ca.expectOrders(2)
}

func TestACMERenewsOverTLSALPN(t *testing.T) {
	t.Parallel()
	ca := startPebble(t, h.FreePort(t), 8)
	node := h.Gateway(t, "edge.toml", edgeTOML(t, "0", ca.tlsPort)+ca.table+
		"challenges = ['tls-alpn-01']\ncheck_interval = '1s'\n"+siteTOML(t, "a.test"), h.AdminEnv())
	first := ca.await(node, "a.test")
	h.Eventually(t, "a renewal", func() bool { return ca.await(node, "a.test") != first })
	if scrape := node.Admin().Get("/v1/metrics"); !strings.Contains(scrape, `{kind="renewal",result="success"} `) {
		t.Errorf("the renewal was not counted:\n%s", scrape)
	}
}

func TestACMEMetricsShowWhichHostLacksACertificate(t *testing.T) {
	t.Parallel()
	const expiry = "proxy_acme_certificate_expiry_timestamp_seconds"
	ca := startPebble(t, h.FreePort(t), ninetyDays)
	text := edgeTOML(t, ca.httpPort, "0") + ca.table + "challenges = ['http-01']\n" + siteTOML(t, "a.test")
	node := h.Gateway(t, "edge.toml", text+siteTOML(t, "unknown.test"), h.AdminEnv())
	ca.await(node, "a.test")
	conn, err := tls.Dial("tcp", node.TLSAddr(), &tls.Config{ServerName: "a.test", RootCAs: ca.roots})
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	end := float64(conn.ConnectionState().PeerCertificates[0].NotAfter.Unix())
	node.Admin().WaitMetric(fmt.Sprintf(`%s{host="a.test"} %g`, expiry, end))
	node.Admin().WaitMetric(expiry + `{host="unknown.test"} 0`)
	node.Admin().WaitMetric(`proxy_acme_orders_total{kind="first",result="success"} 1`)
	node.Admin().WaitMetric(`proxy_acme_orders_total{kind="first",result="failure"} 1`)

	node.Rewrite(text)
	expect(t, "a removed host's series", strings.Contains(node.Admin().Get("/v1/metrics"), "unknown.test"), false)
}

func TestACMEFallsBackToTheOtherChallenge(t *testing.T) {
	t.Parallel()
	ca := startPebble(t, h.FreePort(t), ninetyDays)
	ca.await(h.Gateway(t, "edge.toml", edgeTOML(t, ca.httpPort, "0")+ca.table+siteTOML(t, "a.test")), "a.test")
}

func TestACMEClusterOrdersOnceAndAnyNodeAnswers(t *testing.T) {
	t.Parallel()
	// The balancer holds the first node's challenge until the second is up, and sends it there.
	var second *h.FileProxy
	asked, up := make(chan struct{}, 1), make(chan struct{})
	balancer := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		select {
		case asked <- struct{}{}:
		default:
		}
		select {
		case <-up:
			httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: second.Addr}).ServeHTTP(w, r)
		case <-r.Context().Done():
		}
	}))
	t.Cleanup(balancer.Close)
	_, port, _ := net.SplitHostPort(balancer.Listener.Addr().String())
	ca := startPebble(t, port, ninetyDays)
	shared := ca.table + "challenges = ['http-01']\n" + siteTOML(t, "a.test") + redistest.TOML(redistest.Start(t).URL)

	first := h.Gateway(t, "edge.toml", edgeTOML(t, "0", "0")+shared)
	h.Eventually(t, "a challenge", func() bool { return len(asked) > 0 })
	second = h.Gateway(t, "edge.toml", edgeTOML(t, "0", "0")+shared)
	close(up)
	expect(t, "the second node's certificate", ca.await(second, "a.test"), ca.await(first, "a.test"))
	ca.expectOrders(1)
}

func TestHTTPSRedirect(t *testing.T) {
	t.Parallel()
	text := "[service]\nlisten = '127.0.0.1:0'\npublic_port = 8443\nhttps_redirect = true\n"
	sites := siteTOML(t, "a.test") + siteTOML(t, "*.b.test")
	node := h.Gateway(t, "edge.toml", text+sites)
	check := func(host, target string, status int, location string, fields ...string) {
		t.Helper()
		head := h.Head("GET "+target+" HTTP/1.1", append(fields, "Host: "+host)...)
		resp := node.Send(head).Response().ExpectStatus(status)
		expect(t, "Location for "+host+target, resp.Header.Get("Location"), location)
	}
	check("a.test:8080", "/a%2Fb?c=d&e", 308, "https://a.test:8443/a%2Fb?c=d&e")
	check("x.b.test", "/", 308, "https://x.b.test:8443/")
	check("a.test", "//other.test/", 308, "https://a.test:8443//other.test/")
	check("other.test", "/", 404, "")
	check("a.test", "/.well-known/acme-challenge/token", 200, "")
	check("a.test", "/.well-known/acme-challenge/../../x", 308, "https://a.test:8443/.well-known/acme-challenge/../../x")
	check("a.test", "/", 308, "https://a.test:8443/", "X-Forwarded-Proto: https")

	node.Rewrite(text + "trusted_proxies = ['127.0.0.0/8']\n" + sites)
	check("a.test", "/", 200, "", "X-Forwarded-Proto: https")
}
