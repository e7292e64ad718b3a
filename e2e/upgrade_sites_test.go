//go:build linux

package e2e

import (
	"fmt"
	"io"
	"net/http"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	h "github.com/awsutils/cwproxy/e2e/harness"
	"github.com/awsutils/cwproxy/internal/connector"
)

func TestUpgradesFailNoRequestToASite(t *testing.T) {
	t.Parallel()
	arrived, upgraded := make(chan struct{}), make(chan struct{})
	backend := h.HTTP1.Serve(t, nil, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/held" {
			close(arrived)
			select {
			case <-upgraded:
			case <-t.Context().Done():
			}
		}
		io.WriteString(w, "ok")
	}))
	ca, path := h.NewCA(t), filepath.Join(t.TempDir(), "node.toml")
	cert := ca.Issue("node.test")
	token, hash := connector.NewToken()
	h.ReplaceFile(t, path, fmt.Sprintf("[service]\nlisten = '127.0.0.1:0'\n[connector_listener]\n"+
		"listen = '127.0.0.1:0'\ntls_cert = %q\ntls_key = %q\n[[site]]\nname = 'eu'\ntoken_sha256 = [%q]\n"+
		"[[proxy.mapping]]\nservice = %q\nsite = 'eu'\n", cert.CertFile, cert.KeyFile, hash, backend))
	l := &lineage{t: t, FileProxy: h.GatewayAt(t, path, h.Options{Upgraded: true})}
	l.pid = l.Pid()
	t.Cleanup(func() { l.stop() })
	hubNode{l.FileProxy, t, ca.File, token}.connect("eu", "127.0.0.1:*")

	var load sync.WaitGroup
	var done atomic.Bool
	client := &http.Client{Timeout: h.Patience}
	ask := func(path string) bool {
		err := postTo(client, "http://"+l.Addr+path, "ok")
		if err != nil {
			t.Error(path, err)
		}
		return err == nil
	}
	defer load.Wait()
	defer done.Store(true)
	load.Go(func() { ask("/held") })
	load.Go(func() {
		for !done.Load() && ask("/") {
			time.Sleep(5 * time.Millisecond)
		}
	})
	<-arrived
	l.upgrade("upgrade done")
	time.Sleep(500 * time.Millisecond) // the held request outlasts the handover
	close(upgraded)
	l.upgrade("upgrade done")
	l.upgrade("upgrade done")
	client.CloseIdleConnections()
	ask("/")
}
