package main

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/awsutils/cwproxy/e2e/harness"
	"github.com/awsutils/cwproxy/internal/cluster/redistest"
	"github.com/awsutils/cwproxy/internal/telemetry/cloudwatch/cloudwatchtest"
)

// A rig is the proxy and everything around it. Its methods are for the test's goroutine.
type rig struct {
	tb   testing.TB
	book *ledger

	ca       *harness.CA
	cert     harness.Cert
	dataDir  string
	users    string                // the directory, as TOML
	backends map[string][]*backend // by pool
	redis    *redistest.Server
	cloud    *cloudwatchtest.Server
	stdout   *logReader

	proxy      *harness.FileProxy
	admin      harness.Admin
	token      string
	generation int
}

func newRig(tb testing.TB, binary string, book *ledger) *rig {
	r := &rig{
		tb: tb, book: book, redis: redistest.Start(tb), ca: harness.NewCA(tb), dataDir: tb.TempDir(),
		backends: map[string][]*backend{}, stdout: newLogReader(tb, book), users: harness.Users(),
	}
	r.cert = r.ca.Issue(host)
	for _, pool := range pools() {
		for range 2 {
			r.backends[pool] = append(r.backends[pool], newBackend(tb, pool, origin{book}, r.cert.ServerConfig()))
		}
	}
	env := r.startCloudWatch()

	path := filepath.Join(tb.TempDir(), "soak.toml")
	harness.ReplaceFile(tb, path, r.config())
	r.proxy = harness.GatewayAt(tb, path, harness.Options{Path: binary, Env: env, Stdout: r.stdout.input})
	r.admin = r.proxy.Admin()
	r.awaitRedis()
	r.token = r.issueToken()
	return r
}

// startCloudWatch returns the variables that lead the proxy there.
func (r *rig) startCloudWatch() harness.Env {
	r.cloud = &cloudwatchtest.Server{CountOnly: true} // it would otherwise keep gigabytes
	server := httptest.NewUnstartedServer(r.cloud)
	// The proxy would keep unused connections for longer than a rest lasts.
	server.Config.IdleTimeout, server.Config.ReadHeaderTimeout = idleTimeout, idleTimeout
	server.Start()
	r.tb.Cleanup(server.Close)
	return cloudwatchtest.Env(server.URL)
}

func (r *rig) issueToken() string {
	var issued struct{ Token string }
	status, body := r.admin.Call(http.MethodPost, "/v1/pats", `{"user":"`+tokenUser+`","name":"soak"}`)
	if err := json.Unmarshal([]byte(body), &issued); err != nil || status != http.StatusCreated {
		r.tb.Fatalf("create a token: %d %s", status, body)
	}
	r.redis.Do("SAVE") // so that it outlives a kill
	return issued.Token
}

// sleep ends the run early if the proxy has, or on an interrupt.
func (r *rig) sleep(d time.Duration) {
	select {
	case <-time.After(d):
	case <-r.tb.Context().Done():
		r.tb.Fatal("interrupted")
	}
	if r.proxy.Exited() {
		r.tb.Fatalf("the proxy exited with code %d", r.proxy.Wait())
	}
}

// await polls more gently than the harness does, as each poll is a call of the admin API.
func (r *rig) await(what string, done func() bool) {
	harness.Eventually(r.tb, what, func() bool {
		r.sleep(50 * time.Millisecond)
		return done()
	})
}

func (r *rig) awaitRedis() {
	r.await("the node to be online", func() bool {
		var node struct{ Online bool }
		r.get("/v1/cluster", &node)
		return node.Online
	})
}

// awaitHealth waits until health checks have put a backend in a state.
func (r *rig) awaitHealth(b *backend, state string) {
	r.await(b.url()+" to be "+state, func() bool {
		var list struct{ Backends []struct{ ID, State string } }
		r.get("/v1/backends?pool="+b.pool, &list)
		for _, known := range list.Backends {
			if known.ID == b.addr {
				return known.State == state
			}
		}
		return false
	})
}

func (r *rig) get(target string, into any) {
	if err := json.Unmarshal([]byte(r.admin.Get(target)), into); err != nil {
		r.tb.Fatalf("GET %s: %v", target, err)
	}
}

func (r *rig) reload() {
	r.generation++
	r.expectReload("done", r.proxy.TryRewrite(r.config()))
}

func (r *rig) expectReload(outcome, message string) {
	if !strings.Contains(message, "reload "+outcome) {
		r.book.breach("want reload %s, got %s", outcome, message)
	}
}
