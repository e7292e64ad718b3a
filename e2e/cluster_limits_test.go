package e2e

import (
	"fmt"
	"io"
	"net/http"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	h "github.com/awsutils/cwproxy/e2e/harness"
	"github.com/awsutils/cwproxy/internal/cluster/redistest"
)

// limitedNode starts a node that answers for itself, and so as fast as it can. Each path has a
// limit that gains no token while a test runs.
func limitedNode(t *testing.T, redis *redistest.Server) *h.FileProxy {
	text := fmt.Sprintf("[service]\nlisten = '127.0.0.1:0'\ndata_dir = %q\n[telemetry]\ntraffic_log = 'off'\n%s",
		t.TempDir(), redistest.TOML(redis.URL))
	for path, burst := range map[string]int{"even": 1000, "lopsided": 1000, "single": 1000, "small": 5} {
		text += fmt.Sprintf("[[proxy.mapping]]\npath = '/%s'\nrespond = {}\n"+
			"rate_limit = '1/h'\nrate_limit_burst = %d\n", path, burst)
	}
	return h.Gateway(t, "proxy.toml", text)
}

// floodNodes sends each node its number of requests, on 16 connections, and counts the admitted.
func floodNodes(t *testing.T, nodes []*h.FileProxy, path string, requests ...int64) int {
	client := &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 16}, Timeout: h.Patience}
	defer client.CloseIdleConnections()
	var admitted atomic.Int64
	var callers sync.WaitGroup
	for i, n := range requests {
		var sent atomic.Int64
		for range 16 {
			callers.Go(func() {
				for sent.Add(1) <= n {
					req, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, "http://"+nodes[i].Addrs[0]+path, nil)
					res, err := client.Do(req)
					if err != nil {
						t.Error(err)
						return
					}
					_, _ = io.Copy(io.Discard, res.Body)
					res.Body.Close()
					if res.StatusCode == http.StatusOK {
						admitted.Add(1)
					}
				}
			})
		}
	}
	callers.Wait()
	return int(admitted.Load())
}

func tokensLeft(node *h.FileProxy, path string) int {
	left, _ := strconv.Atoi(node.Send(h.Get(path)).Response().Header.Get("X-RateLimit-Remaining"))
	return left
}

func TestThreeNodesShareALimit(t *testing.T) {
	redis := redistest.Start(t)
	nodes := []*h.FileProxy{limitedNode(t, redis), limitedNode(t, redis), limitedNode(t, redis)}
	for path, requests := range map[string][]int64{
		"/even": {4000, 4000, 4000}, "/lopsided": {12000, 300, 30}, "/single": {12000},
	} {
		start := time.Now()
		admitted := floodNodes(t, nodes, path, requests...)
		t.Logf("%s: admitted %d of %v in %v", path, admitted, requests, time.Since(start))
		expect(t, path+" admits 950 or more", admitted >= 950, true)
		admitted += floodNodes(t, nodes, path, 1000, 1000, 1000)
		expect(t, fmt.Sprint(path, " admits 1,050 or fewer in all: ", admitted), admitted <= 1050, true)
	}
	expect(t, "a small limit on one node", floodNodes(t, nodes, "/small", 20), 5)

	nodes[0].Stop()
	nodes[0] = limitedNode(t, redis)
	expect(t, "a restart frees at most an overdraft", floodNodes(t, nodes, "/even", 1000) <= 16, true)
}

func TestLimitsFallBackToEachNodeAndConverge(t *testing.T) {
	for name, outage := range map[string][2]func(*redistest.Server){
		"killed": {(*redistest.Server).Kill, (*redistest.Server).Restart},
		"frozen": {(*redistest.Server).Freeze, (*redistest.Server).Thaw},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			redis := redistest.Start(t)
			nodes := []*h.FileProxy{limitedNode(t, redis), limitedNode(t, redis)}
			outage[0](redis)
			expect(t, "admitted as Redis goes", floodNodes(t, nodes, "/single", 10, 10), 20)
			for i := range nodes {
				admitted := 0
				h.Eventually(t, "a node to go far past its overdraft", func() bool {
					admitted += floodNodes(t, nodes[i:], "/even", int64(400-admitted))
					return admitted == 400
				})
			}
			expect(t, "each node's own limit", floodNodes(t, nodes, "/small", 9, 9), 10)

			outage[1](redis)
			for _, node := range nodes {
				h.Eventually(t, "a node to learn what the other spent", func() bool {
					time.Sleep(200 * time.Millisecond) // too slow to use 350 tokens up by asking
					return tokensLeft(node, "/even") <= 250
				})
			}
		})
	}
}
