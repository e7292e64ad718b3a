//go:build unix

package e2e

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	h "github.com/awsutils/cwproxy/e2e/harness"
)

func TestCommandsThatLookAtAFile(t *testing.T) {
	t.Parallel()
	const good = `[service]
listen = "127.0.0.1:0"
[[proxy.mapping]]
app = "orders"
host = "shop.test"
path_prefix = "/api/"
service = "http://127.0.0.1:9"
rewrite_pattern = "/api/"
rewrite_replacement = "/v2/"
allowed_methods = ["GET", "POST"]
upstream_headers = { X-Token = "${TOKEN}" }
`
	badCert := strings.Replace(good, "listen =", "tls_cert = 'g.toml'\ntls_key = 'g.toml'\nlisten_tls =", 1)
	for _, tc := range []struct {
		text   string
		args   []string
		status int
		want   []string
	}{
		{good, []string{"--check"}, 0, []string{"The settings are valid"}},
		{good + "colour = 1\n", []string{"--check"}, 1, []string{"g.toml:12", "colour"}},
		{badCert, []string{"--check"}, 1, []string{"g.toml"}},
		{good, []string{"--print-config"}, 0, []string{"orders", "X-Token"}},
		{good, []string{"--explain", "post https://shop.test/api/a%2Bb?c=1"}, 0, []string{
			"orders", "methods > compress > rewrite > forward", "http://127.0.0.1:9", "POST /v2/a%2Bb?c=1", "X-Token: (masked)",
		}},
		{good, []string{"--explain", "other.test/api/"}, 1, []string{"no route takes other.test/api/"}},
		{good, []string{"--explain", ""}, 1, []string{"want a URL"}},
		{good, []string{"--check", "--print-config"}, 2, []string{"only one"}},
		{good, []string{"--config", "absent.toml"}, 1, []string{"absent.toml"}},
	} {
		path := filepath.Join(t.TempDir(), "g.toml")
		h.ReplaceFile(t, path, tc.text)
		p := h.Spawn(t, h.Options{Args: tc.args, Env: h.Env{"CWPROXY_CONFIG": path, "TOKEN": "hush-hush"}})
		expect(t, "status of "+strings.Join(tc.args, " "), p.Wait(), tc.status)
		expectMention(t, p.Stdout()+p.Stderr(), tc.want...)
		expect(t, "the secret shows", strings.Contains(p.Stdout()+p.Stderr(), "hush-hush"), false)
	}
}

func TestOversizedConfigIsRefusedUnread(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "g.toml")
	h.ReplaceFile(t, path, "")
	succeed(t, os.Truncate(path, 64<<30)) // sparse, and far too much to read within the harness's patience
	p := h.Spawn(t, h.Options{Args: []string{"--config", path}})
	expect(t, "status", p.Wait(), 1)
	expectMention(t, p.Stderr(), "g.toml", "MB")
}

func TestGatewayExamplesAreValid(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"gateway.toml", "gateway.json"} {
		path, err := filepath.Abs("../examples/gateway/" + name)
		succeed(t, err)
		p := h.Spawn(t, h.Options{Args: []string{"--config", path, "--explain", "/api/products"}})
		expect(t, "status for "+name, p.Wait(), 0)
		expectMention(t, p.Stdout(), "GET /products")
	}
}
