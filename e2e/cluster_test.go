package e2e

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	h "github.com/awsutils/cwproxy/e2e/harness"
	"github.com/awsutils/cwproxy/internal/cluster/redistest"
)

// A trio is three nodes that serve a.test after a sign-in, and open.test to all.
type trio struct {
	t     *testing.T
	nodes []*h.FileProxy
}

func signOnNodeTOML(t *testing.T) string {
	t.Helper()
	app := h.Script(t, func(r *h.Request) { r.Reply(h.Answer(200, "user="+r.Header.Get("X-Hexon-User"))) })
	return fmt.Sprintf(`[service]
listen = '127.0.0.1:0'
hostname = 'sso.test'
data_dir = %q
%s%s
[[proxy.mapping]]
host = 'a.test'
service = 'http://%s'
auth = true
add_auth_headers = true
[[proxy.mapping]]
host = 'open.test'
service = 'http://%[4]s'
auth = false
`, t.TempDir(), h.AdminTOML, h.Users(), app.Addr)
}

func startTrio(t *testing.T, redisURL string) trio {
	t.Helper()
	c, text := trio{t: t}, signOnNodeTOML(t)+redistest.TOML(redisURL)+"offline_grace = '3s'\n"
	for range 3 {
		c.nodes = append(c.nodes, h.Gateway(t, "node.toml", text))
	}
	return c
}

func (c trio) awaitWhole() {
	c.t.Helper()
	for _, node := range c.nodes {
		h.Eventually(c.t, "a node to see all three", func() bool {
			status := strings.ReplaceAll(node.Admin().Get("/v1/cluster"), " ", "")
			return strings.Contains(status, `"online":true`) && strings.Count(status, `"id"`) == 3
		})
	}
}

// signIn begins on one node, and ends on another.
func (c trio) signIn(user string) *h.Browser {
	c.t.Helper()
	b := h.NewBrowser(c.t, c.nodes[0].Addr, nil)
	form := b.Open("http://a.test/")
	b.Addr = c.nodes[1].Addr
	form.Submit("username", user, "password", h.Password).Expect(200, "user="+user)
	c.expectSignedIn(b)
	return b
}

func (c trio) expectSignedIn(b *h.Browser) {
	c.t.Helper()
	for _, node := range c.nodes {
		b.Addr = node.Addr
		b.Open("http://a.test/", asScript).Expect(200, "")
	}
}

func (c trio) await(b *h.Browser, status int) {
	c.t.Helper()
	for _, node := range c.nodes {
		b.Addr = node.Addr
		h.Eventually(c.t, fmt.Sprint("status ", status), func() bool {
			return b.Open("http://a.test/", asScript).Status == status
		})
	}
}

func (c trio) revoke(b *h.Browser, user string) {
	c.t.Helper()
	c.nodes[2].Admin().Ctl("sessions", "revoke", "--user", user)
	begun := time.Now()
	c.await(b, 401)
	c.t.Logf("all nodes refused %v after the revocation", time.Since(begun))
}

// keepAsking sends open requests to every node until stop is called. None may fail. Defer stop,
// since the test's clean-up closes the backend's connections first.
func (c trio) keepAsking() (stop func()) {
	var all sync.WaitGroup
	ctx, cancel := context.WithCancel(c.t.Context())
	for _, node := range c.nodes {
		client := h.NewBrowser(c.t, node.Addr, nil).Client
		all.Go(func() {
			for ; ctx.Err() == nil; time.Sleep(20 * time.Millisecond) {
				resp, err := client.Get("http://open.test/") //nolint:noctx // the last request must finish too
				if err != nil || resp.Body.Close() != nil || resp.StatusCode != http.StatusOK {
					c.t.Errorf("an open request got %v, %v", resp, err)
					return
				}
			}
		})
	}
	return func() { cancel(); all.Wait() }
}

func TestClusterSharesSignInsAndRevocations(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t)
	c := startTrio(t, redis.URL)
	c.awaitWhole()
	if status := c.nodes[0].Admin().Ctl("cluster", "status"); strings.Count(status, "\n") < 7 {
		t.Errorf("the status lacks nodes:\n%s", status)
	}
	alice, bob := c.signIn("alice"), c.signIn("bob")
	c.revoke(alice, "alice")
	c.expectSignedIn(bob)

	path := t.TempDir() + "/other.toml"
	h.ReplaceFile(t, path, signOnNodeTOML(t)+strings.Replace(redistest.TOML(redis.URL), "only", "other", 1))
	other := h.Spawn(t, h.Options{Args: []string{"--config", path}})
	if other.Wait() == 0 || !strings.Contains(other.Stderr(), "another cluster_key") {
		t.Errorf("a node with another key said:\n%s", other.Stderr())
	}
}

func TestClusterOutlivesAFrozenAndAKilledRedis(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t)
	redis.Kill()
	c := startTrio(t, redis.URL)
	defer c.keepAsking()()
	redis.Restart()
	c.awaitWhole()
	alice := c.signIn("alice")

	redis.Freeze()
	c.expectSignedIn(alice)
	c.await(alice, 503)
	admin := c.nodes[0].Admin()
	admin.WaitMetric("proxy_cluster_online 0")
	admin.WaitMetric("proxy_cluster_current 0")
	redis.Thaw()
	c.await(alice, 200)
	admin.WaitMetric("proxy_cluster_online 1")
	admin.WaitMetric("proxy_cluster_nodes 3")
	if counted := admin.Ctl("metrics", "prometheus", "proxy_cluster_outages"); strings.Contains(counted, "_total 0") {
		t.Errorf("no outage was counted:\n%s", counted)
	}

	redis.Kill()
	c.expectSignedIn(alice)
	redis.Restart()
	c.await(alice, 401)
	c.awaitWhole()
	c.revoke(c.signIn("bob"), "bob")
	if said := c.nodes[0].Stderr(); strings.Contains("\n"+said, "\nredis: ") || !strings.Contains(said, "cluster.offline") {
		t.Errorf("want the outage told by the proxy alone:\n%s", said)
	}
}

func TestClusterFollowsASentinelFailover(t *testing.T) {
	t.Parallel()
	redis := redistest.StartSentinel(t)
	c := startTrio(t, redis.URL)
	defer c.keepAsking()()
	c.awaitWhole()
	alice := c.signIn("alice")
	h.Eventually(t, "the replica to have the sign-in", func() bool {
		return len(redis.Replica.Do("KEYS", "*:store:sessions:*").([]any)) ==
			len(redis.Master.Do("KEYS", "*:store:sessions:*").([]any))
	})

	redis.Master.Kill()
	for _, node := range c.nodes {
		node.WaitStderr("cluster.offline")
	}
	c.awaitWhole()
	c.await(alice, 200)
	c.revoke(alice, "alice")
}

func TestClusterTakesOverAnEmbeddedStore(t *testing.T) {
	t.Parallel()
	redis, text := redistest.Start(t), signOnNodeTOML(t)
	single := h.Gateway(t, "node.toml", text+"[cluster]\ncluster_key = '"+redistest.Key+"'\n")
	b := h.NewBrowser(t, single.Addr, nil)
	b.SignIn("http://a.test/", "alice").Expect(200, "user=alice")
	single.Stop()

	wrong := h.Gateway(t, "node.toml", text+strings.Replace(redistest.TOML(redis.URL), "only", "other", 1))
	if code, said := wrong.Admin().TryCtl("cluster", "migrate"); code == 0 || !strings.Contains(said, "another cluster_key") {
		t.Errorf("a move under another key said: %s", said)
	}
	wrong.Stop()

	node := h.Gateway(t, "node.toml", text+redistest.TOML(redis.URL))
	b.Addr = node.Addr
	node.Admin().Ctl("cluster", "migrate")
	b.Open("http://a.test/", asScript).Expect(200, "user=alice")
	if code, said := node.Admin().TryCtl("cluster", "migrate"); code == 0 || !strings.Contains(said, "no embedded store") {
		t.Errorf("a second move said: %s", said)
	}
}
