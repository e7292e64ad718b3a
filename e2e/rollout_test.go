//go:build unix

package e2e

import (
	"fmt"
	"testing"

	h "github.com/awsutils/cwproxy/e2e/harness"
)

func TestRolloutExampleNamesTheFieldAndPullsTheCanaryBack(t *testing.T) {
	t.Parallel()
	example := h.Spawn(t, h.Options{Program: "examples/rollout"})
	code := example.Wait()
	t.Log(example.Stdout(), example.Stderr())
	expect(t, "exit code", code, 0)
	expectWords(t, example.Stdout(), "products v2 GET /products/{id} missing price_cents number",
		"added price - number", "requests failed, against 0.0%", ": 0 of the next 100 checkouts fail")
}

func TestRolloutGuardWithdrawsAndResumesOnEveryNode(t *testing.T) {
	good, _ := backendOfStatus(t, "good", 200)
	bad, status := backendOfStatus(t, "bad", 500)
	f := newFleet(t, "[service]\nlisten = '127.0.0.1:0'\n"+h.AdminTOML+fmt.Sprintf(`
[[proxy.mapping]]
app = "shop"
service = %q
canary = { enabled = true, service = %q, weight = 10, label = "v2", guard = { min_samples = 20 } }
`, good, bad))
	pinned := func(version string) string { return h.Get("/", "Cookie: hexon_cv_shop="+version) }
	for range 20 {
		f.nodes[0].Send(pinned("stable")).Response().Expect(200, "good")
		f.nodes[0].Send(pinned("v2")).Response().Expect(500, "bad")
	}
	f.await("/v1/canaries", `"withdrawn"`, 1)
	f.start(f.text) // a node that starts later hears of it too
	f.await("/v1/canaries", `"withdrawn"`, 1)
	for _, node := range f.nodes {
		node.Send(pinned("v2")).Response().Expect(200, "good")
		node.WaitStderr("withdrew a version")
		node.Admin().WaitMetric(`proxy_canary_withdrawals_total{app="shop",cause="errors",version="v2"} 1`)
	}
	admin := f.nodes[1].Admin()
	expectWords(t, admin.Ctl("proxy", "canary"), "100.0% of 20 requests failed")
	for version, want := range map[string]int{"stable": 409, "v3": 404} {
		got, _ := admin.Call("POST", "/v1/canaries/withdraw?route=shop&version="+version, "")
		expect(t, "withdrawing "+version, got, want)
	}

	status.Store(200)
	admin.Ctl("canary", "resume", "shop", "v2")
	f.await("/v1/canaries", `"withdrawn"`, 0)
	f.nodes[0].Send(pinned("v2")).Response().Expect(200, "bad")
	admin.Ctl("canary", "withdraw", "shop", "v2")
	f.await("/v1/canaries", `"withdrawn"`, 1)
}
