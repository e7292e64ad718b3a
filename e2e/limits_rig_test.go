//go:build linux

package e2e

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"net/http/fcgi"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	h "github.com/awsutils/cwproxy/e2e/harness"
)

// A setup is what a rig's proxy runs with. In the TOML, APP, TWIN, H2C and FCGI stand for backends.
type setup struct {
	service, tables string
	// routes holds the keys of each route by its name, which is also its path.
	routes func() map[string]string
	env    h.Env
	stdout *os.File
	memory int
}

// A rig is a proxy under a memory cap, with a client before it and a sizedApp behind.
type rig struct {
	*h.FileProxy
	t      *testing.T
	app    *sizedApp
	ca     *h.CA
	client *http.Client
	base   string
	config string
	fill   *strings.Replacer
}

func startRig(t *testing.T, s setup) rig {
	t.Helper()
	r := rig{t: t, app: &sizedApp{calls: map[string][]string{}}, ca: h.NewCA(t), base: "http://app.test"}
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	succeed(t, err)
	t.Cleanup(func() { _ = ln.Close() })
	go func() { _ = fcgi.Serve(ln, r.app) }()
	r.fill = strings.NewReplacer("APP", h.HTTP1.Serve(t, nil, r.app), "TWIN", h.HTTP1.Serve(t, nil, r.app),
		"H2C", h.H2C.Serve(t, nil, r.app), "FCGI", "fastcgi://"+ln.Addr().String())

	cert, dir := r.ca.Issue("app.test"), t.TempDir()
	text := s.service + "\n" + h.AdminTOML + s.tables + "\n[[proxy.mapping]]\napp = 'plain'\nservice = 'APP'\n"
	if s.routes != nil {
		for name, keys := range s.routes() {
			if !strings.HasPrefix(keys, "service") && !strings.Contains(keys, "respond.") {
				keys = "service = 'APP'\n" + keys
			}
			text += fmt.Sprintf("[[proxy.mapping]]\napp = %q\npath_prefix = '/%[1]s'\n%s\n", name, keys)
		}
	}
	r.config = fmt.Sprintf("[service]\nlisten = '127.0.0.1:0'\nlisten_tls = '127.0.0.1:0'\n"+
		"tls_cert = %q\ntls_key = %q\ndata_dir = %q\n", cert.CertFile, cert.KeyFile, dir) + r.fill.Replace(text)
	path := filepath.Join(dir, "limits.toml")
	h.ReplaceFile(t, path, r.config)

	size, env := memoryCap(s.memory)
	maps.Copy(env, s.env)
	r.FileProxy = h.GatewayAt(t, path, h.Options{Env: env, Stdout: s.stdout})
	enforceCap(t, r.Process, size)
	r.client = r.Client(h.HTTP1, nil)
	return r
}

// A trial is a request. Its outcome is whole if the backend got all of it, and the client all of
// the answer; otherwise it is a status, "cut" or "no answer".
type trial struct {
	method, target, body string
	header, trailer      http.Header
	chunked              bool
}

func (r rig) get(target string, args ...any) string {
	outcome, _, _ := r.send(trial{target: fmt.Sprintf(target, args...)})
	return outcome
}

func (r rig) outcome(tr trial) string {
	outcome, _, _ := r.send(tr)
	return outcome
}

// send suits any goroutine.
func (r rig) send(tr trial) (outcome string, header http.Header, body string) {
	if tr.body != "" {
		tr.method = cmp.Or(tr.method, http.MethodPut)
	}
	req, err := http.NewRequest(tr.method, r.base+tr.target, strings.NewReader(tr.body))
	if err != nil {
		return err.Error(), nil, ""
	}
	maps.Copy(req.Header, tr.header)
	if req.Trailer = tr.trailer; tr.chunked {
		req.ContentLength = -1
	}
	resp, err := r.client.Do(req)
	if err != nil {
		r.t.Logf("%.300v", err)
		return "no answer", nil, ""
	}
	defer resp.Body.Close()
	var text strings.Builder
	_, err = io.Copy(&text, resp.Body)
	sent, _ := receipt(strings.NewReader(tr.body), &tr.header, &tr.trailer)
	size, _ := strconv.Atoi(req.URL.Query().Get("size"))
	switch got := resp.Header.Get("Receipt"); {
	case err != nil:
		outcome = "cut"
	case resp.StatusCode != http.StatusOK:
		outcome = strconv.Itoa(resp.StatusCode)
	case got != sent:
		outcome = fmt.Sprintf("the backend got %q of %q", got, sent)
	case !req.URL.Query().Has("gzip") && !strings.Contains(text.String(), padding(size)):
		outcome = fmt.Sprintf("the client got %d bytes of %d", text.Len(), size)
	default:
		outcome = whole
	}
	return outcome, resp.Header, text.String()
}

// raw sends a request as it is spelled. The proxy may answer before it has read all of it.
func (r rig) raw(request string) string {
	conn := r.Dial()
	defer conn.Close()
	go func() { _, _ = io.WriteString(conn, request) }()
	if status := conn.Response().StatusCode; status != http.StatusOK {
		return strconv.Itoa(status)
	}
	return whole
}

// metric returns the sum of the series whose line begins with prefix and holds part.
func (r rig) metric(prefix, part string) (sum int) {
	for line := range strings.Lines(r.Admin().Get("/v1/metrics")) {
		if strings.HasPrefix(line, prefix) && strings.Contains(line, part) {
			n, _ := strconv.ParseFloat(strings.TrimSpace(line[strings.LastIndex(line, " "):]), 64)
			sum += int(n)
		}
	}
	return sum
}

// kept is the outcome of a try in which got of n things were kept.
func kept(got, n int) string {
	if got == n {
		return whole
	}
	return fmt.Sprint("kept ", got)
}

// unless turns a whole outcome into another, if a condition says that something was given up.
func unless(outcome string, lost bool, instead string) string {
	if outcome == whole && lost {
		return instead
	}
	return outcome
}
