package interop

import (
	"bufio"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"strings"
	"testing"

	h "github.com/awsutils/cwproxy/e2e/harness"
)

func TestOpenIDClientUsesTheProvider(t *testing.T) {
	if _, err := os.Stat("testdata/node/node_modules/openid-client"); err != nil {
		t.Skip("openid-client is not installed: run scripts/build-tools")
	}
	addr := "127.0.0.1:" + h.FreePort(t)
	h.Gateway(t, "gateway.toml", fmt.Sprintf(`[service]
listen = %q
hostname = '127.0.0.1'
[[oidc.client]]
id = 'wiki'
secret = 'a secret+/'
redirect_uris = ['https://wiki.test/callback']
post_logout_redirect_uris = ['https://wiki.test/bye']
client_credentials = true
`, addr)+h.Users())

	var stderr strings.Builder
	node := exec.CommandContext(t.Context(), "node", "testdata/node/client.js", "http://"+addr)
	node.Stderr = &stderr
	in, err := node.StdinPipe()
	if err != nil {
		t.Fatal(err)
	}
	out, err := node.StdoutPipe()
	if err != nil {
		t.Fatal(err)
	}
	if err := node.Start(); err != nil {
		t.Fatal(err)
	}
	browser := h.NewBrowser(t, addr, nil)
	browser.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	for urls := bufio.NewScanner(out); urls.Scan(); {
		page := browser.Open(urls.Text())
		if page.Status == http.StatusOK {
			page = page.Submit("username", "alice", "password", h.Password)
		}
		if _, err := fmt.Fprintln(in, page.Header.Get("Location")); err != nil {
			t.Error(err)
		}
	}
	if err := node.Wait(); err != nil {
		t.Fatalf("%v:\n%s", err, &stderr)
	}
}
