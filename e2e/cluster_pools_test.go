//go:build unix

package e2e

import (
	"fmt"
	"net/http"
	"os"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	h "github.com/awsutils/cwproxy/e2e/harness"
	"github.com/awsutils/cwproxy/internal/cluster/redistest"
)

// A fleet is three nodes on one Redis, with one file.
type fleet struct {
	t     *testing.T
	redis *redistest.Server
	text  string
	nodes []*h.FileProxy
}

// newFleet gives each node the variables of its index, or else the last ones.
func newFleet(t *testing.T, text string, envs ...h.Env) *fleet {
	t.Parallel()
	f := &fleet{t: t, redis: redistest.Start(t)}
	f.text = redistest.TOML(f.redis.URL) + text
	for i := range 3 {
		f.start(f.text, envs[max(0, min(i, len(envs)-1)):min(i+1, len(envs))]...)
	}
	time.Sleep(time.Second) // two heartbeats, so that each has counted the others
	return f
}

func (f *fleet) start(text string, envs ...h.Env) {
	f.nodes = append(f.nodes, h.Gateway(f.t, "proxy.toml", text, envs...))
}

// await waits until every node's answer to a call has text so many times.
func (f *fleet) await(target, text string, times int) {
	f.t.Helper()
	began := time.Now()
	for i, node := range f.nodes {
		h.Eventually(f.t, fmt.Sprintf("%d of %s in %s on node %d", times, text, target, i), func() bool {
			return strings.Count(node.Admin().Get(target), text) == times
		})
	}
	f.t.Logf("%d of %s on all after %v", times, text, time.Since(began).Round(time.Millisecond))
}

const fleetBreaker = "lb_strategy = 'round_robin'\n[proxy.pool.circuit_breaker]\nenabled = true\n" +
	"min_samples = 2\nfallback_duration = '1h'\n"

func TestFleetSharesATripAndItsResetWithoutEchoes(t *testing.T) {
	backend, status := backendOfStatus(t, "a", 500)
	f := newFleet(t, breakerConfig("service = %q\n"+fleetBreaker, backend))
	for range 2 {
		f.nodes[0].Send(h.Get("/")).Response().Expect(500, "a")
	}
	f.await("/v1/circuits", `"open"`, 1)
	status.Store(200)
	f.nodes[2].Send(h.Get("/")).Response().ExpectStatus(503)
	f.nodes[1].Admin().Ctl("proxy", "reset", "main", strings.TrimPrefix(backend, "http://"))
	f.await("/v1/circuits", `"closed"`, 1)
	time.Sleep(time.Second)
	for _, node := range f.nodes {
		node.Send(h.Get("/")).Response().Expect(200, "a")
		expect(t, "changes of state", strings.Count(node.Stderr(), "circuit breaker state changed"), 2)
	}
}

func TestFleetSharesEjectionsAndDrains(t *testing.T) {
	sick, _ := backendOfStatus(t, "sick", 503)
	well, _ := backendOfStatus(t, "well", 200)
	f := newFleet(t, breakerConfig("service = [%q, %q]\nlb_strategy = 'round_robin'\n"+
		"[proxy.pool.outlier_detection]\nenabled = true\nbase_ejection_time = '5m'\n", sick, well))
	id := strings.TrimPrefix(sick, "http://")
	for range 10 {
		f.nodes[0].Send(h.Get("/")).Response()
	}
	f.await("/v1/backends", `"ejected"`, 1)
	f.nodes[1].Admin().Ctl("proxy", "uneject", "main", id)
	f.await("/v1/backends", `"ejected"`, 0)

	f.nodes[2].Admin().Ctl("proxy", "drain", "main", id)
	f.await("/v1/backends", `"draining"`, 1)
	f.start(f.text)
	f.await("/v1/backends", `"draining"`, 1)
	f.nodes[0].Admin().Ctl("proxy", "drain", "--undo", "main", id)
	f.await("/v1/backends", `"draining"`, 0)
}

func TestFleetSharesAFailedHealthCheck(t *testing.T) {
	backend := h.Protocol("http").Serve(t, nil, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/bad" {
			w.WriteHeader(http.StatusServiceUnavailable)
		}
	}))
	f := newFleet(t, breakerConfig("service = %q\n[proxy.pool.health_check]\ntype = 'http'\n"+
		"path = '${CHECK}'\ninterval = '${EVERY}'\ntimeout = '1s'\nunhealthy_threshold = 1\n", backend),
		h.Env{"CHECK": "/bad", "EVERY": "1s"}, h.Env{"CHECK": "/good", "EVERY": "1h"})
	f.await("/v1/backends", `"unhealthy"`, 1)
}

func TestFleetKeepsABackendThatOneNodeCannotReach(t *testing.T) {
	backend, _ := backendOfStatus(t, "a", 200)
	spare, _ := backendOfStatus(t, "spare", 200)
	// The backend speaks no TLS, so the first node's connections to the same address fail.
	f := newFleet(t, breakerConfig("service = ['${SCHEME}%s', %q]\n"+fleetBreaker,
		strings.TrimPrefix(backend, "http"), spare), h.Env{"SCHEME": "https"}, h.Env{"SCHEME": "http"})
	cutOff, busy, idle := f.nodes[0], f.nodes[1], f.nodes[2]
	for range 2 {
		busy.Send(h.Get("/")).Response().ExpectStatus(200)
	}
	h.Eventually(t, "the idle node's trust", func() bool {
		cutOff.Send(h.Get("/")).Response()
		return strings.Contains(idle.Admin().Get("/v1/circuits"), `"open"`)
	})
	time.Sleep(time.Second)
	expect(t, "open circuits of the busy node", strings.Count(busy.Admin().Get("/v1/circuits"), `"open"`), 0)
}

func TestFleetSharesCountsWhichDecayWithoutRedis(t *testing.T) {
	backend := h.NewBackend(t)
	f := newFleet(t, breakerConfig("service = ['http://%s', 'http://%[1]s']\nlb_strategy = 'least_conn'\n", backend.Addr))
	client := f.nodes[0].Send(h.Get("/"))
	held := backend.Next()
	f.nodes = f.nodes[1:]
	f.await("/v1/backends", "in_flight_elsewhere", 1)
	f.redis.Kill()
	f.await("/v1/backends", "in_flight_elsewhere", 0)
	held.Reply(h.Answer(200, "ok"))
	client.Response().Expect(200, "ok")
}

func TestFleetSharesPurges(t *testing.T) {
	var edition atomic.Int64
	backend := h.Script(t, func(r *h.Request) {
		r.Reply(h.Answer(200, fmt.Sprint(edition.Load()), "Cache-Control: max-age=600"))
	})
	f := newFleet(t, breakerConfig("service = 'http://%s'\n[[proxy.mapping]]\npath_prefix = '/c'\npool = 'main'\n"+
		"[proxy.mapping.cache]\n", backend.Addr))
	f.nodes[1].Send(h.Get("/c")).Response().Expect(200, "0")
	edition.Store(1)
	f.nodes[1].Send(h.Get("/c")).Response().Expect(200, "0")
	f.nodes[0].Admin().Ctl("cache", "purge", "--path", "/c")
	h.Eventually(t, "the purge", func() bool { return f.nodes[1].Send(h.Get("/c")).Response().Text() == "1" })
}

func addFleetRoute(node *h.FileProxy, name, more string) int {
	status, _ := node.Admin().Call("POST", "/v1/routes",
		fmt.Sprintf(`{"path_prefix":"/added-%s","respond":{"body":"new"}%s}`, name, more))
	return status
}

func (f *fleet) awaitRoute(name string, there bool) {
	f.t.Helper()
	for i, node := range f.nodes {
		h.Eventually(f.t, fmt.Sprintf("route %s to be %v on node %d", name, there, i), func() bool {
			return node.Send(h.Get("/added-"+name)).Response().Text() == "new" == there
		})
	}
}

func TestFleetMakesCrossingChangesEverywhereAndAfterAnOutage(t *testing.T) {
	f := newFleet(t, versioned(1)+h.AdminTOML)
	var calls sync.WaitGroup
	var winners atomic.Int64
	for i, node := range f.nodes {
		calls.Go(func() {
			expect(t, "status", addFleetRoute(node, fmt.Sprint(i), ""), 201)
			if addFleetRoute(node, "same", "") == 201 {
				winners.Add(1)
			}
		})
	}
	calls.Wait()
	expect(t, "winners", winners.Load(), 1)
	expect(t, "status of a bad route", addFleetRoute(f.nodes[0], "bad", `,"nonsense":1`), 400)

	f.redis.Kill()
	expect(t, "status without Redis", addFleetRoute(f.nodes[0], "refused", ""), 503)
	f.redis.Restart()
	f.start(f.text)
	for _, name := range []string{"0", "1", "2", "same"} {
		f.awaitRoute(name, true)
	}
	f.awaitRoute("refused", false)
}

func TestFleetGoesOnAfterPersistAndYieldsToAChangedFile(t *testing.T) {
	f := newFleet(t, versioned(1)+h.AdminTOML)
	expect(t, "status", addFleetRoute(f.nodes[0], "a", ""), 201)
	status, _ := f.nodes[0].Admin().Call("POST", "/v1/config/persist", "")
	expect(t, "status", status, 200)
	saved, err := os.ReadFile(f.nodes[0].Path)
	succeed(t, err)
	expect(t, "status", addFleetRoute(f.nodes[0], "b", ""), 201)
	f.start(string(saved))
	f.awaitRoute("a", true)
	f.awaitRoute("b", true)

	f.nodes = f.nodes[1:3] // those with the first file
	f.nodes[0].Rewrite(f.text + "# changed\n")
	f.awaitRoute("a", false)
	f.awaitRoute("b", false)
}

func TestFleetSkipsAChangeWhereItCannotBeMade(t *testing.T) {
	f := newFleet(t, versioned(1)+h.AdminTOML)
	schema := strings.TrimSuffix(f.nodes[0].Path, "proxy.toml") + "schema.json" // beside one node's file only
	succeed(t, os.WriteFile(schema, []byte("{}"), 0o600))
	expect(t, "status", addFleetRoute(f.nodes[0], "a", `,"body_schema_file":"schema.json"`), 201)
	f.nodes[1].WaitStderr("skipped a change that this node cannot apply")
	expect(t, "status", addFleetRoute(f.nodes[0], "b", ""), 201)
	f.awaitRoute("b", true)
}

func TestFleetOfTheExampleStartsAndStops(t *testing.T) {
	t.Parallel()
	redistest.Start(t).Kill() // skips without redis-server
	example := h.Spawn(t, h.Options{Program: "examples/cluster", Args: []string{"-port=0", "-admin-port=0"}})
	h.Eventually(t, "three nodes", func() bool {
		return len(regexp.MustCompile(`\bstarted\b`).FindAllString(example.Stderr(), -1)) == 3
	})
	expect(t, "exit code", example.Stop(), 0)
}
