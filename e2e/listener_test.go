package e2e

import (
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"strings"
	"testing"

	h "github.com/awsutils/cwproxy/e2e/harness"
)

// A tlsGateway has an open host, one with mtls, and one with a route of each kind.
type tlsGateway struct {
	*h.FileProxy
	servers, clients *h.CA
	text             string
}

func startTLSGateway(t *testing.T, service string) *tlsGateway {
	t.Helper()
	g := &tlsGateway{servers: h.NewCA(t), clients: h.NewCA(t)}
	cert, own := g.servers.Issue("open.test", "mixed.test", "127.0.0.1"), g.servers.Issue("vault.test")
	backend := h.Script(t, func(r *h.Request) {
		r.Text()
		r.Reply(h.Answer(200, r.Header.Get("X-Forwarded-Proto")+" "+r.Header.Get("X-Real-Ip")))
	})
	g.text = fmt.Sprintf("[service]\nlisten = '127.0.0.1:0'\nlisten_tls = '127.0.0.1:0'\n"+
		"tls_cert = %q\ntls_key = %q\nclient_ca = %q\n%s\n", cert.CertFile, cert.KeyFile, g.clients.File, service)
	for _, route := range []string{
		"host = 'open.test'\nmtls = false",
		"host = '127.0.0.1'",
		fmt.Sprintf("host = 'vault.test'\nmtls = true\ncert = %q\nkey = %q", own.CertFile, own.KeyFile),
		"host = 'mixed.test'",
		"host = 'mixed.test'\npath_prefix = '/private'\nmtls = true",
	} {
		g.text += fmt.Sprintf("[[proxy.mapping]]\nservice = 'http://%s'\n%s\n", backend.Addr, route)
	}
	g.FileProxy = h.Gateway(t, "gateway.toml", g.text)
	return g
}

// statusThrough returns the status of a GET, or 0 if it failed. A host replaces the URL's in Host.
func statusThrough(client *http.Client, url, host string) int {
	req, err := http.NewRequest(http.MethodGet, url, nil)
	if err != nil {
		return 0
	}
	req.Host = host
	resp, err := client.Do(req)
	if err != nil {
		return 0
	}
	defer resp.Body.Close()
	_, _ = io.Copy(io.Discard, resp.Body)
	return resp.StatusCode
}

func eachTLSProtocol(t *testing.T, test func(t *testing.T, p h.Protocol)) {
	t.Parallel()
	for _, p := range []h.Protocol{h.HTTPS, h.HTTP2, h.HTTP3} {
		t.Run(string(p), func(t *testing.T) {
			t.Parallel()
			test(t, p)
		})
	}
}

func TestMTLSHoldsWhateverTheHandshake(t *testing.T) {
	eachTLSProtocol(t, func(t *testing.T, p h.Protocol) {
		g := startTLSGateway(t, "")
		good, foreign := []h.Cert{g.clients.Issue("client")}, []h.Cert{g.servers.Issue("client")}
		for i, c := range []struct {
			url, host string
			certs     []h.Cert
			want      int
		}{
			{"vault.test/", "", good, 200},
			{"vault.test/", "", nil, 0},
			{"vault.test/", "", foreign, 0},
			{"open.test/", "", foreign, 200}, // it is never asked for
			{"open.test/", "vault.test", nil, 421},
			{"open.test/", "vault.test", good, 421},
			{"mixed.test/", "", nil, 200},
			{"mixed.test/private", "", nil, 403},
			{"mixed.test/private", "", good, 200},
			{"mixed.test/", "vault.test", nil, 403},
		} {
			got := statusThrough(g.Client(p, g.servers.ClientConfig("", c.certs...)), p.URL(c.url), c.host)
			expect(t, fmt.Sprintf("case %d, %s as %q", i, c.url, c.host), got, c.want)
		}
		for _, clear := range []h.Protocol{h.HTTP1, h.H2C} {
			expect(t, string(clear), statusThrough(g.Client(clear, nil), "http://vault.test/", ""), 403)
		}
	})
}

func TestMTLSReachesOpenConnections(t *testing.T) {
	eachTLSProtocol(t, func(t *testing.T, p h.Protocol) {
		g := startTLSGateway(t, "")
		config := g.servers.ClientConfig("", g.clients.Issue("client"))
		config.ClientSessionCache = tls.NewLRUClientSessionCache(1)
		client, url := g.Client(p, config), p.URL("open.test/")
		expect(t, "before mtls", statusThrough(client, url, ""), 200)

		g.Rewrite(strings.Replace(g.text, "mtls = false", "mtls = true", 1))
		expect(t, "on the old connection", statusThrough(client, url, ""), 421)
		client = g.Client(p, config)
		expect(t, "on a new one, with a ticket", statusThrough(client, url, ""), 200)

		if err := os.Rename(h.NewCA(t).File, g.clients.File); err != nil {
			t.Fatal(err)
		}
		g.WaitStderr("certificate reloaded")
		expect(t, "after the authority changed", statusThrough(client, url, ""), 421)
		expect(t, "on a new connection", statusThrough(g.Client(p, config), url, ""), 0)
	})
}

func TestBadCertificateFailsTheReload(t *testing.T) {
	t.Parallel()
	g := startTLSGateway(t, "")
	message := g.TryRewrite(strings.Replace(g.text, "key.pem", "cert.pem", 1))
	if !strings.Contains(message, "reload failed") || !strings.Contains(message, "tls_cert") {
		t.Errorf("got %s", message)
	}
	client := g.Client(h.HTTP2, g.servers.ClientConfig(""))
	expect(t, "afterwards", statusThrough(client, "https://open.test/", ""), 200)
}

func TestOtherClientsGetThrough(t *testing.T) {
	t.Parallel()
	run := func(t *testing.T, want string, args ...string) {
		t.Helper()
		if _, err := exec.LookPath(args[0]); err != nil {
			t.Skip(args[0] + " is not installed")
		}
		cmd := exec.CommandContext(t.Context(), args[0], args[1:]...)
		cmd.Env = []string{}
		if out, err := cmd.Output(); err != nil || string(out) != want {
			t.Errorf("%v: got %q, %v; want %q", args, out, err, want)
		}
	}
	g := startTLSGateway(t, "")
	secure, cert := "https://"+g.TLSAddr(), g.clients.Issue("client")
	curl := func(args ...string) []string {
		return append([]string{"curl", "-sS", "-w", " %{http_version}", "--cacert", g.servers.File}, args...)
	}
	run(t, "https 127.0.0.1 1.1", curl("--http1.1", secure)...)
	run(t, "https 127.0.0.1 2", curl("--http2", "--tls-max", "1.2", "-d", "a=1", secure)...)
	run(t, "http 127.0.0.1 2", curl("--http2-prior-knowledge", g.URL)...)
	run(t, "http 127.0.0.1 1.1", curl("--http2", g.URL)...)
	run(t, "https 127.0.0.1 2", curl("--cert", cert.CertFile, "--key", cert.KeyFile,
		"--connect-to", "::"+g.TLSAddr(), "https://vault.test/")...)
	run(t, "https 127.0.0.1", "nghttp", secure)
	run(t, "http 127.0.0.1", "nghttp", g.URL)

	// curl's PROXY header names its own address, so one is also sent by hand.
	g = startTLSGateway(t, "proxy_protocol = true\ntrusted_proxies = ['127.0.0.0/8']")
	run(t, "https 127.0.0.1 2", curl("--haproxy-protocol", "https://"+g.TLSAddr())...)
	socket, err := net.Dial("tcp", g.TLSAddr())
	if err != nil {
		t.Fatal(err)
	}
	defer socket.Close()
	fmt.Fprint(socket, "PROXY TCP4 192.0.2.1 192.0.2.2 1000 443\r\n")
	conn := tls.Client(socket, g.servers.ClientConfig("open.test"))
	fmt.Fprint(conn, h.Head("GET / HTTP/1.1", "Host: open.test", "Connection: close"))
	if answer, _ := io.ReadAll(conn); !strings.HasSuffix(string(answer), "https 192.0.2.1") {
		t.Errorf("got %q", answer)
	}
}

func TestSidecarSpeaksH2C(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		backend := h.Script(t, func(r *h.Request) { r.Reply(h.Answer(201, "ok")) })
		proxy := h.Sidecar(t, backend.Addr, engine)
		expect(t, "status", statusThrough(proxy.Client(h.H2C, nil), "http://app.test/", ""), 201)
		proxy.Entry(0).Expect(h.Fields{"response.status": "201"})
	})
}
