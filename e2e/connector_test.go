package e2e

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"testing"

	h "github.com/awsutils/cwproxy/e2e/harness"
	"github.com/awsutils/cwproxy/internal/connector"
)

// A hubNode is a proxy with the sites eu, us and asia, which share a token.
type hubNode struct {
	*h.FileProxy
	t         *testing.T
	ca, token string
}

func startHubNode(t *testing.T, routes string, envs ...h.Env) hubNode {
	ca := h.NewCA(t)
	cert := ca.Issue("node.test")
	token, hash := connector.NewToken()
	text := h.AdminTOML + fmt.Sprintf("[service]\nlisten = '127.0.0.1:0'\n[connector_listener]\n"+
		"listen = '127.0.0.1:0'\ntls_cert = %q\ntls_key = %q\n", cert.CertFile, cert.KeyFile)
	for _, name := range []string{"eu", "us", "asia"} {
		text += fmt.Sprintf("[[site]]\nname = %q\ntoken_sha256 = [%q]\n", name, hash)
	}
	return hubNode{h.Gateway(t, "node.toml", text+routes, envs...), t, ca.File, token}
}

func (n hubNode) connect(site, allow string) *h.Process {
	addr := regexp.MustCompile(`accepting connectors.* addr=(\S+)`).FindStringSubmatch(n.Stderr())[1]
	path := filepath.Join(n.t.TempDir(), "connector.toml")
	h.ReplaceFile(n.t, path, fmt.Sprintf("[service]\ndrain_timeout = '6s'\n[connector]\nsite = %q\nnodes = [%q]\n"+
		"token = %q\ntls_ca = %q\ntls_sni = 'node.test'\nallow = [%q]\n", site, addr, n.token, n.ca, allow))
	p := h.Spawn(n.t, h.Options{Args: []string{"--config", path}, Env: h.Env{"PROXY_HOST": "127.0.0.1"}})
	p.WaitStderr("msg=attached")
	if strings.Contains(p.Stderr(), "listening") {
		n.t.Error("the connector opened a listener")
	}
	return p
}

func TestConnectorCarriesEveryProtocolAndOutlivesItsTwin(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		echo := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			body, _ := io.ReadAll(r.Body)
			fmt.Fprintf(w, "%d %s", r.ProtoMajor, body)
		})
		var routes string
		majors := []int{1, 1, 2, 2}
		for i, protocol := range []h.Protocol{h.HTTP1, h.HTTPS, h.H2C, h.HTTP2} {
			url := protocol.Serve(t, h.NewCA(t).Issue("app.test").ServerConfig(), echo)
			routes += fmt.Sprintf("[[proxy.mapping]]\npath_prefix = '/%d'\nservice = %q\ntls_check = false\nsite = 'eu'\n", i, url)
		}
		n := startHubNode(t, routes, engine)
		ask := func(i int, method, body string) {
			req, _ := http.NewRequest(method, fmt.Sprintf("http://%s/%d", n.Addr, i), strings.NewReader(body))
			req.Close = true
			res, err := http.DefaultClient.Do(req)
			if err != nil {
				t.Error(err)
				return
			}
			defer res.Body.Close()
			if got, _ := io.ReadAll(res.Body); string(got) != fmt.Sprint(majors[i], " ", body) {
				t.Errorf("%s /%d: %s %.80s", method, i, res.Status, got)
			}
		}
		askAll := func() {
			var asking sync.WaitGroup
			for i := range 16 {
				asking.Go(func() { ask(i%4, "GET", "") })
				asking.Go(func() { ask(i%4, "POST", strings.Repeat("x", 1+i*20000)) })
			}
			asking.Wait()
		}
		first := n.connect("eu", "127.0.0.1:*")
		askAll() // so that every kept connection leads through the first
		second := n.connect("eu", "127.0.0.1:*")
		first.Signal(os.Kill)
		first.Wait()
		askAll()
		n.Admin().WaitMetric(`proxy_site_failovers{site="eu"} 1`)

		n.connect("eu", "127.0.0.1:*")
		second.Signal(syscall.SIGTERM)
		for !second.Exited() {
			askAll()
		}
		askAll()
	})
}

func TestSiteIsNeverDialedDirectly(t *testing.T) {
	backend := h.NewBackend(t)
	n := startHubNode(t, fmt.Sprintf("[[proxy.mapping]]\nservice = 'http://%s'\nsite = 'eu'\nallow_upgrade = true\n", backend.Addr))
	n.Send(h.Get("/")).Response().ExpectStatus(502)
	if _, out := n.Admin().TryCtl("diagnose", "domain", "127.0.0.1"); !strings.Contains(out, "no connector is attached") {
		t.Error(out)
	}
	strict := n.connect("eu", "127.0.0.2:*")
	n.Send(h.Get("/")).Response().ExpectStatus(502)
	strict.WaitStderr("target denied")
	if backend.Requests() != 0 {
		t.Error("the backend was reached")
	}

	n.connect("eu", backend.Addr)
	client := n.Send(h.Get("/", "Connection: Upgrade", "Upgrade: websocket"))
	backend.Next().Reply(h.Status(101, "Connection: Upgrade", "Upgrade: websocket") + "frame")
	client.Response().ExpectStatus(101)
	client.Expect("frame")
	client.Close()
	if out := n.Admin().Ctl("sites", "list"); !regexp.MustCompile(`(?s)eu +attached.*us +unattached`).MatchString(out) {
		t.Error(out)
	}
	if out := n.Admin().Ctl("sites", "token"); !regexp.MustCompile(`(?s)cwsite_\w{52}\n.*[0-9a-f]{64}`).MatchString(out) {
		t.Error(out)
	}
}

func TestNearestSiteWins(t *testing.T) {
	url := h.HTTP1.Serve(t, nil, http.NotFoundHandler())
	route := func(path, more string) string {
		return strings.ReplaceAll("[[proxy.mapping]]\npath_prefix = '"+path+"'\nsite = 'eu'\n"+more+"\n", "URL", url)
	}
	const canary = "[proxy.mapping.canary]\nenabled = true\n"
	const version = "[[proxy.mapping.canary.versions]]\nlabel = 'v'\nweight = 100\nservice = 'URL'\n"
	n := startHubNode(t, route("/mapping", canary+version)+route("/canary", canary+"site = 'us'\n"+version)+
		route("/version", canary+"site = 'us'\n"+version+"site = 'asia'")+
		route("/shadow", "service = 'URL'\n[[proxy.mapping.shadow]]\nname = 's'\nservice = 'URL'\nsite = 'us'"))
	for _, c := range [][2]string{{"/mapping", "eu"}, {"/canary", "us"}, {"/version", "asia"}} {
		n.Send(h.Upload("POST", c[0], "x")).Response().ExpectStatus(502)
		h.Eventually(t, "a dial to "+c[1], func() bool {
			return strings.Contains(n.Admin().Get("/v1/metrics"), `{result="unattached",site="`+c[1]+`"}`)
		})
	}
	n.connect("us", "127.0.0.1:*")
	n.Send(h.Get("/shadow")).Response().ExpectStatus(502)
	n.Admin().WaitMetric(`proxy_site_dials{result="ok",site="us"} 1`)

	text, _ := os.ReadFile(n.Path)
	for more, want := range map[string]string{
		"service = 'URL'\n[[proxy.mapping.shadow]]\nname = 's'\nservice = 'URL'\nsite = 'mars'": "no site has this name",
		"service = 'URL'\nenable_http3 = true":                                                  "cannot go with enable_http3",
		"service = 'http://localhost'\ndns_discovery = true":                                    "cannot go with discovery",
	} {
		if got := n.TryRewrite(string(text) + route("/wrong", more)); !strings.Contains(got, want) {
			t.Error(got)
		}
	}
}

func TestConnectorCarriesFastCGIAndHealthChecks(t *testing.T) {
	php := startPHP(t, "")
	n := startHubNode(t, php.route("site = 'eu'")+fmt.Sprintf("[[proxy.mapping]]\npath_prefix = '/checked'\n"+
		"service = %q\nsite = 'us'\n[proxy.mapping.health_check]\nenabled = true\ntype = 'tcp'\ninterval = '100ms'\n",
		h.HTTP1.Serve(t, nil, http.NotFoundHandler())))
	first := n.connect("eu", php.addr)
	n.Send(h.Get("/slow.php?ms=1")).Response().Expect(200, "done")
	n.connect("eu", php.addr)
	first.Signal(os.Kill)
	first.Wait()
	n.Send(h.Upload("POST", "/slow.php?ms=1", "x")).Response().Expect(200, "done")

	n.connect("us", "127.0.0.1:*")
	h.Eventually(t, "a check through the site", func() bool {
		return strings.Contains(n.Admin().Get("/v1/metrics"), `proxy_site_dials{result="ok",site="us"}`)
	})
}
