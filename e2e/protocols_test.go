package e2e

import (
	"context"
	"crypto/sha256"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	h "github.com/awsutils/cwproxy/e2e/harness"
)

// A crossing is one client protocol meeting one backend protocol, through the proxy.
type crossing struct {
	*testing.T
	client   *http.Client
	protocol h.Protocol
	host     string // of the backend's routes
	spoken   string // by the backend
	left     <-chan struct{}
}

// crossingCases must hold for every crossing.
func crossingCases() map[string]func(crossing) {
	return map[string]func(crossing){
		"target and header arrive unchanged": crossing.targetAndHeader,
		"bodies arrive whole":                crossing.bodies,
		"HEAD and 204 have no body":          crossing.noBody,
		"trailers pass both ways":            crossing.trailers,
		"events arrive at once":              crossing.events,
		"a cut body is an error":             crossing.cutBody,
		"access rules hold":                  crossing.access,
	}
}

func TestEveryClientProtocolAgainstEveryBackendProtocol(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		ca := h.NewCA(t)
		cert := ca.Issue("127.0.0.1", "*.test.test")
		left := make(chan struct{}, 1)
		app := crossingApp(left)
		backends := map[string]string{"unix": serveUnix(t, app)}
		for _, p := range h.Protocols() {
			backends[string(p)] = p.Serve(t, cert.ServerConfig(), app)
		}
		proxy := h.Gateway(t, "proxy.toml", crossingConfig(engine["HTTP_ENGINE"], ca, cert, backends))
		spoken := map[string]string{
			"unix": "HTTP/1.1", "http": "HTTP/1.1", "https": "HTTP/1.1",
			"h2c": "HTTP/2.0", "h2": "HTTP/2.0", "h3": "HTTP/3.0",
		}
		for _, p := range h.Protocols() {
			client := proxy.Client(p, ca.ClientConfig(""))
			for backend := range backends {
				for name, test := range crossingCases() {
					t.Run(fmt.Sprintf("%s to %s/%s", p, backend, name), func(t *testing.T) {
						test(crossing{t, client, p, backend + ".test.test", spoken[backend], left})
					})
				}
			}
		}
	})
}

func crossingConfig(engine string, ca *h.CA, cert h.Cert, backends map[string]string) string {
	var text strings.Builder
	fmt.Fprintf(&text, "[service]\nlisten = '127.0.0.1:0'\nlisten_tls = '127.0.0.1:0'\n"+
		"http_engine = %q\ntls_cert = %q\ntls_key = %q\n", engine, cert.CertFile, cert.KeyFile)
	for name, backend := range backends {
		fmt.Fprintf(&text, "[[proxy.pool]]\nname = %q\nservice = %q\n", name, backend)
		if strings.HasPrefix(backend, "https:") {
			fmt.Fprintf(&text, "tls_ca = %q\nenable_http3 = %v\n", ca.File, name == "h3")
		}
		for prefix, rule := range map[string]string{
			"/": "", "/read": "allowed_methods = ['GET']", "/small": "max_bytes = '1KB'",
			"/office": "allowed_subnets = ['192.0.2.0/24']",
		} {
			fmt.Fprintf(&text, "[[proxy.mapping]]\nhost = '%s.test.test'\npool = %[1]q\npath_prefix = %q\n%s\n",
				name, prefix, rule)
		}
	}
	return text.String()
}

func serveUnix(t *testing.T, app http.Handler) string {
	dir, err := os.MkdirTemp("", "") //nolint:usetesting // t.TempDir is too long for a socket's path
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { os.RemoveAll(dir) })
	ln, err := net.Listen("unix", filepath.Join(dir, "app.sock"))
	if err != nil {
		t.Fatal(err)
	}
	h.HTTP1.ServeOn(t, ln, nil, app)
	return "unix://" + ln.Addr().String()
}

// crossingApp reports what it got in headers named Got-*, and echoes the body.
func crossingApp(left chan<- struct{}) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		header := w.Header()
		for name, values := range r.Header {
			header["Got-"+name] = values
		}
		header.Set("Got-Line", r.Method+" "+r.RequestURI+" "+r.Proto)
		header.Set("Got-Codings", fmt.Sprint(r.TransferEncoding))
		header["Set-Cookie"] = []string{"a=1", "b=2"}
		switch r.URL.Path {
		case "/empty":
			w.WriteHeader(http.StatusNoContent)
		case "/trailers":
			header.Set("Trailer", "Echo")
			io.WriteString(w, "body")
			header.Set("Echo", r.Trailer.Get("Sum"))
		case "/events", "/cut":
			header.Set("Content-Type", "text/event-stream")
			io.WriteString(w, "data: 1\n\n")
			w.(http.Flusher).Flush()
			if r.URL.Path == "/cut" {
				panic(http.ErrAbortHandler)
			}
			<-r.Context().Done()
			left <- struct{}{}
		default:
			w.Write(body)
		}
	}
}

func (c crossing) request(method, target string, body io.Reader) *http.Request {
	req, err := http.NewRequestWithContext(c.Context(), method, c.protocol.URL(c.host+target), body)
	if err != nil {
		c.Fatal(err)
	}
	return req
}

func (c crossing) do(req *http.Request, status int) (*http.Response, string) {
	c.Helper()
	res, err := c.client.Do(req)
	if err != nil {
		c.Fatal(err)
	}
	defer res.Body.Close()
	body, err := io.ReadAll(res.Body)
	if err != nil || res.StatusCode != status {
		c.Fatalf("%s: got %d %.100q, %v; want %d", req.URL, res.StatusCode, body, err, status)
	}
	return res, string(body)
}

func (c crossing) targetAndHeader() {
	cookie := "big=" + strings.Repeat("c", 14<<10)
	for _, target := range []string{"/q/%2F/a%2fb//c?b=1;a=2&c=%zz", "//twice?", "/"} {
		req := c.request("GET", target, nil)
		req.Header = http.Header{"User-Agent": nil, "Cookie": {cookie}, "X-Forwarded-For": {"192.0.2.1"}}
		res, _ := c.do(req, 200)
		expectHeader(c.T, res.Header, map[string]string{
			"Got-Line": "GET " + target + " " + c.spoken, "Got-Cookie": cookie,
			"Got-X-Forwarded-For": "127.0.0.1", "Got-X-Forwarded-Host": c.host,
			"Got-X-Forwarded-Proto": req.URL.Scheme, "Set-Cookie": "a=1, b=2",
			"Got-User-Agent": "", "Got-Accept-Encoding": "", "Got-Codings": "[]",
		})
	}
}

func (c crossing) bodies() {
	for _, sent := range []string{"", "small", strings.Repeat("0123456789", 60_000)} {
		for _, body := range []io.Reader{strings.NewReader(sent), io.MultiReader(strings.NewReader(sent))} {
			_, got := c.do(c.request("POST", "/echo", body), 200)
			expect(c.T, "digest", sha256.Sum256([]byte(got)), sha256.Sum256([]byte(sent)))
		}
	}
}

func (c crossing) noBody() {
	_, head := c.do(c.request("HEAD", "/trailers", nil), 200)
	_, empty := c.do(c.request("GET", "/empty", nil), 204)
	expect(c.T, "bodies", head+empty, "")
}

func (c crossing) trailers() {
	req := c.request("POST", "/trailers", io.MultiReader(strings.NewReader("data")))
	req.Trailer = http.Header{"Sum": {"42"}}
	if c.protocol != h.HTTP1 && c.protocol != h.HTTPS { // the others allow both
		req.ContentLength = 4
	}
	res, body := c.do(req, 200)
	expect(c.T, "body and trailer", body+" "+res.Trailer.Get("Echo"), "body 42")
}

func (c crossing) events() {
	res, err := c.client.Do(c.request("GET", "/events", nil))
	if err != nil {
		c.Fatal(err)
	}
	h.Expect(c, res.Body, "data: 1\n\n")
	res.Body.Close()
	ctx, cancel := context.WithTimeout(c.Context(), h.Patience)
	defer cancel()
	select {
	case <-c.left:
	case <-ctx.Done():
		c.Error("the client left, but the backend's request went on")
	}
}

func (c crossing) cutBody() {
	res, err := c.client.Do(c.request("GET", "/cut", nil))
	if err != nil {
		return // a reset may overtake the head
	}
	defer res.Body.Close()
	if body, err := io.ReadAll(res.Body); err == nil && res.StatusCode != http.StatusBadGateway {
		c.Errorf("%d %q passed for a whole answer", res.StatusCode, body)
	}
}

func (c crossing) access() {
	c.do(c.request("GET", "/read", nil), 200)
	res, _ := c.do(c.request("DELETE", "/read", nil), 405)
	expect(c.T, "Allow has GET", strings.Contains(res.Header.Get("Allow"), "GET"), true)

	req := c.request("GET", "/office", nil)
	req.Header.Set("X-Forwarded-For", "192.0.2.1")
	c.do(req, 403)
	c.do(c.request("GET", "/%6fffice", nil), 400) // two routes could claim it

	large := strings.Repeat("x", 2000)
	c.do(c.request("POST", "/small", strings.NewReader(large)), 413)
	c.do(c.request("POST", "/small", io.MultiReader(strings.NewReader(large))), 413)
}
