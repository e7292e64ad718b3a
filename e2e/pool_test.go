package e2e

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	h "github.com/awsutils/cwproxy/e2e/harness"
)

// lettered starts a backend for each letter, which answers with it. It returns their addresses.
func lettered(t *testing.T, letters string) (addrs []string) {
	t.Helper()
	for _, letter := range letters {
		addrs = append(addrs, h.Script(t, func(r *h.Request) { r.Reply(h.Answer(200, string(letter))) }).Addr)
	}
	return addrs
}

func balanced(settings string, addrs ...string) string {
	return "[service]\nlisten = '127.0.0.1:0'\n" + h.AdminTOML + fmt.Sprintf(`
[proxy.default_health_check]
enabled = false
[[proxy.mapping]]
app = "shop"
service = ["http://%s"]
%s
`, strings.Join(addrs, `", "http://`), settings)
}

// answerers returns the letters of the backends that answer n requests.
func answerers(proxy *h.FileProxy, n int, fields ...string) string {
	var letters strings.Builder
	client := proxy.Dial()
	defer client.Close()
	for range n {
		client.Send(h.Get("/", fields...))
		letters.WriteString(client.Response().ExpectStatus(200).Text())
	}
	return letters.String()
}

func TestPoolKeepsEachHashKeyOnOneBackend(t *testing.T) {
	t.Parallel()
	addrs := lettered(t, "abc")
	for settings, field := range map[string]string{
		"lb_strategy = 'hash'\nlb_hash_key = 'cookie:id'":       "Cookie: theme=dark; id=%d",
		"lb_strategy = 'maglev'\nlb_hash_key = 'header:x-team'": "X-Team: %d",
	} {
		proxy, used := h.Gateway(t, "proxy.toml", balanced(settings, addrs...)), map[byte]bool{}
		for key := range 60 {
			got := answerers(proxy, 3, fmt.Sprintf(field, key))
			expect(t, settings, got, strings.Repeat(got[:1], 3))
			used[got[0]] = true
		}
		expect(t, "backends used", len(used), 3)
	}
}

func TestPoolDrainsABackendAcrossAReload(t *testing.T) {
	t.Parallel()
	addrs := lettered(t, "ab")
	proxy := h.Gateway(t, "proxy.toml", balanced("lb_strategy = 'weighted'\nlb_weights = [3, 1]", addrs...))
	api := proxy.Admin()
	expect(t, "by weight", answerers(proxy, 8), "aabaaaba")
	api.WaitMetric(`loadbalancer_selects{pool_id="shop",strategy="weighted"} 8`)
	api.WaitMetric(`loadbalancer_bytes_recv{backend_id="` + addrs[0] + `",pool_id="shop"} 6`)

	api.Ctl("proxy", "drain", "shop", addrs[0])
	proxy.Rewrite(balanced("lb_strategy = 'least_connections'", addrs...))
	expect(t, "while draining", answerers(proxy, 4), "bbbb")
	api.WaitMetric(`proxy_lb_pools_preserved{app="shop"} 1`)
	expectWords(t, api.Ctl("proxy", "pools"), "shop least_conn degraded 1 2")
	expectWords(t, api.Ctl("proxy", "backends"), addrs[0]+" draining 1 0 6 0 0")
	_, output := api.TryCtl("proxy", "drain", "shop", addrs[1])
	expectWords(t, output, "the last backend")
	_, output = api.TryCtl("proxy", "drain", "shop", "nobody")
	expectWords(t, output, `no backend "nobody"`)

	api.Ctl("proxy", "drain", "--undo", "shop", "http://"+addrs[0])
	expectWords(t, answerers(proxy, 60), "a", "b")
	proxy.Rewrite(balanced("", addrs[1]))
	if metrics := api.Get("/v1/metrics"); strings.Contains(metrics, `backend_id="`+addrs[0]+`"`) {
		t.Error("a removed backend still has series")
	}
}

func TestPoolCountsATunnelUntilItCloses(t *testing.T) {
	t.Parallel()
	backend := h.NewBackend(t)
	proxy := h.Gateway(t, "proxy.toml", balanced("allow_upgrade = true", backend.Addr))
	upgrade := []string{"Connection: Upgrade", "Upgrade: websocket"}
	client := proxy.Send(h.Get("/", upgrade...))
	server := backend.Next().Conn
	server.Send(h.Status(101, upgrade...))
	client.Response().ExpectStatus(101)
	client.Send("ping")
	succeed(t, client.CloseWrite())
	expect(t, "before the half close", server.ExpectClosed(), "ping")
	active := `loadbalancer_active_connections{backend_id="` + backend.Addr + `",pool_id="shop"} `
	proxy.Admin().WaitMetric(active + "1")
	server.Send("pong")
	client.Expect("pong")
	succeed(t, server.Close())
	proxy.Admin().WaitMetric(active + "0")
}

func TestPoolFailsNoGETWhenABackendDies(t *testing.T) {
	t.Parallel()
	var served, reachedVictim atomic.Int64
	victim := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { reachedVictim.Add(1) }))
	defer victim.Close()
	addrs := append(lettered(t, "ab"), victim.Listener.Addr().String())
	proxy := h.Gateway(t, "proxy.toml",
		balanced("lb_strategy = 'round_robin'\nmax_fails = 3\nretry = { enabled = true }", addrs...))
	client := proxy.Client(h.HTTP1, nil)
	var stop atomic.Bool
	var clients sync.WaitGroup
	defer clients.Wait()
	defer stop.Store(true)
	for range 8 {
		clients.Go(func() {
			for ; !stop.Load(); served.Add(1) {
				res, err := client.Get(proxy.URL)
				if err != nil {
					t.Error(err)
					return
				}
				_ = res.Body.Close()
				expect(t, "status", res.StatusCode, 200)
			}
		})
	}
	h.Eventually(t, "load on the victim", func() bool { return reachedVictim.Load() > 50 })
	succeed(t, victim.Config.Close())
	killedAt := served.Load()
	h.Eventually(t, "more load", func() bool { return served.Load() > killedAt+200 })
	expectWords(t, proxy.Admin().Ctl("proxy", "backends"), addrs[2]+" failing")
}
