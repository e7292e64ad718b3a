package e2e

import (
	"compress/gzip"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	h "github.com/awsutils/cwproxy/e2e/harness"
	"github.com/awsutils/cwproxy/internal/content/coding"
)

func compressibleJSON() string { return `{"text":"` + strings.Repeat("some words ", 300) + `"}` }

// compressibleApp sets the response headers that the query names.
func compressibleApp(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Etag", `"v1"`)
	maps.Copy(w.Header(), r.URL.Query())
	switch r.URL.Path {
	case "/small":
		io.WriteString(w, "{}")
	case "/stream", "/cut":
		io.WriteString(w, "data: first\n\n")
		http.NewResponseController(w).Flush()
		if r.URL.Path == "/cut" {
			panic(http.ErrAbortHandler)
		}
		<-r.Context().Done()
	default:
		if w.Header().Get("Content-Encoding") != "" {
			io.WriteString(w, compressibleJSON())
			return
		}
		http.ServeContent(w, r, "", time.Time{}, strings.NewReader(compressibleJSON()))
	}
}

// A compressionClient asks one proxy over one protocol.
type compressionClient struct {
	*testing.T
	client   *http.Client
	protocol h.Protocol
}

// ask checks the answer's status and encoding. fields are names and values in turn.
func (c compressionClient) ask(method, target, accept string, status int, encoding string, fields ...string) *http.Response {
	c.Helper()
	req, _ := http.NewRequestWithContext(c.Context(), method, c.protocol.URL("app.test"+target), nil)
	if accept != "" {
		req.Header.Set("Accept-Encoding", accept)
	}
	for i := 0; i < len(fields); i += 2 {
		req.Header.Set(fields[i], fields[i+1])
	}
	res, err := c.client.Do(req)
	if err != nil {
		c.Fatal(err)
	}
	c.Cleanup(func() { res.Body.Close() })
	expect(c.T, target+" status", res.StatusCode, status)
	expect(c.T, target+" encoding", res.Header.Get("Content-Encoding"), encoding)
	return res
}

func decodedBody(res *http.Response) io.Reader {
	return new(coding.Decoders).Open(coding.Of(res.Header["Content-Encoding"]), res.Body)
}

func (c compressionClient) encodes(name string) {
	res := c.ask("GET", "/?Vary=Origin", name, 200, name)
	body, err := io.ReadAll(decodedBody(res))
	expect(c.T, name+" is whole", err == nil && string(body) == compressibleJSON(), true)
	expect(c.T, "Vary", res.Header.Get("Vary"), "Origin, Accept-Encoding")
	expect(c.T, "ETag", res.Header.Get("Etag"), `W/"v1"`)
	expect(c.T, "Accept-Ranges", res.Header.Get("Accept-Ranges"), "")
	res = c.ask("GET", "/", name, 304, "", "If-None-Match", `W/"v1"`)
	expect(c.T, "ETag of a 304", res.Header.Get("Etag"), `W/"v1"`)

	h.Expect(c.T, decodedBody(c.ask("GET", "/stream", name, 200, name)), "data: first\n\n")
}

func (c compressionClient) leavesAlone() {
	res := c.ask("GET", "/", "", 200, "")
	expect(c.T, "Vary, unasked", res.Header.Get("Vary"), "Accept-Encoding")
	expect(c.T, "ETag, unasked", res.Header.Get("Etag"), `"v1"`)
	c.ask("HEAD", "/", "gzip", 200, "")
	c.ask("GET", "/", "gzip", 206, "", "Range", "bytes=0-2000")
	c.ask("GET", "/", "gzip", 200, "", "Cache-Control", "no-transform")
	for _, target := range []string{"/small", "/?Content-Type=image/png", "/?Cache-Control=public,no-transform"} {
		c.ask("GET", target, "gzip", 200, "")
	}
	body, _ := io.ReadAll(c.ask("GET", "/?Content-Encoding=br", "gzip, br", 200, "br").Body)
	expect(c.T, "an encoded body is unchanged", string(body) == compressibleJSON(), true)
	events := "/stream?Content-Type=" + url.QueryEscape("text/event-stream; charset=utf-8")
	h.Expect(c.T, c.ask("GET", events, "gzip", 200, "").Body, "data: first\n\n")
}

func TestCompressionOverEveryProtocol(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		ca := h.NewCA(t)
		cert := ca.Issue("app.test")
		proxy := h.Gateway(t, "proxy.toml", fmt.Sprintf(`[service]
listen = '127.0.0.1:0'
listen_tls = '127.0.0.1:0'
http_engine = %q
tls_cert = %q
tls_key = %q
[[proxy.mapping]]
service = %[4]q
[[proxy.mapping]]
path_prefix = '/off'
service = %[4]q
gzip = false
[[proxy.mapping]]
path_prefix = '/no-brotli'
service = %[4]q
brotli_support = false
[[proxy.mapping]]
path_prefix = '/large-only'
service = %[4]q
compression_min_size = '1MB'
`, engine["HTTP_ENGINE"], cert.CertFile, cert.KeyFile, h.HTTP1.Serve(t, nil, http.HandlerFunc(compressibleApp))))
		for _, p := range h.Protocols() {
			t.Run(string(p), func(t *testing.T) {
				c := compressionClient{t, proxy.Client(p, ca.ClientConfig("")), p}
				for _, name := range []string{"gzip", "br", "zstd"} {
					c.encodes(name)
				}
				c.leavesAlone()
				c.ask("GET", "/off", "gzip, br, zstd", 200, "")
				c.ask("GET", "/no-brotli", "gzip, br", 200, "gzip")
				c.ask("GET", "/large-only", "gzip", 200, "")
			})
		}
	})
}

func TestCompressionFromJSONIsLoggedAsPlainAndShowsACut(t *testing.T) {
	app := strings.TrimPrefix(h.HTTP1.Serve(t, nil, http.HandlerFunc(compressibleApp)), "http://127.0.0.1:")
	proxy := h.Gateway(t, "proxy.json", `{"server": {"address": "127.0.0.1", "port": `+h.FreePort(t)+`},
"telemetry": {"traffic_log": "full"},
"upstreams": [{"name": "app", "servers": [{"address": "127.0.0.1", "port": `+app+`}]}],
"routes": [{"path_prefix": "/off", "upstream": "app"},
  {"path_prefix": "/", "upstream": "app", "compression": {"enabled": true, "encodings": ["gzip"]}}]}`)
	c := compressionClient{t, proxy.Client(h.HTTP1, nil), h.HTTP1}
	c.ask("GET", "/", "zstd, gzip", 200, "gzip")
	proxy.Entry(0).Expect(h.Fields{"response.body": compressibleJSON()})
	c.ask("GET", "/off", "gzip", 200, "")
	c.encodes("gzip")

	// An HTTP/1.0 client has only the gzip trailer to tell a whole body from a cut one.
	res := proxy.Send(h.Head("GET /cut HTTP/1.0", "Host: app.test", "Accept-Encoding: gzip")).Response()
	body, err := gzip.NewReader(res.Body)
	if err == nil {
		_, err = io.ReadAll(body)
	}
	expect(t, "a cut body fails to decode", err != nil, true)
}

func TestCompressionIsOffInTheSidecar(t *testing.T) {
	app := strings.TrimPrefix(h.HTTP1.Serve(t, nil, http.HandlerFunc(compressibleApp)), "http://")
	compressionClient{t, h.Sidecar(t, app).Client(h.HTTP1, nil), h.HTTP1}.ask("GET", "/", "gzip", 200, "")
}
