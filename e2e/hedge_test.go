package e2e

import (
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	h "github.com/awsutils/cwproxy/e2e/harness"
)

// scriptedPool starts a proxy with one route, whose backends all follow script.
func scriptedPool(t *testing.T, engine h.Env, size int, settings string, script func(int, *h.Request)) *h.FileProxy {
	t.Helper()
	var urls []string
	for i := range size {
		urls = append(urls, "'http://"+h.Script(t, func(req *h.Request) { script(i, req) }).Addr+"'")
	}
	return h.Gateway(t, "pool.toml", fmt.Sprintf(`[service]
listen = '127.0.0.1:0'
http_engine = '%s'
[[proxy.mapping]]
service = [%s]
%s`, engine["HTTP_ENGINE"], strings.Join(urls, ", "), settings))
}

func TestHedgesGoElsewhereAndLosersAreCalledOff(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		type arrival struct {
			backend int
			*h.Request
		}
		arrivals, done := make(chan arrival, 3), make(chan struct{})
		defer close(done)
		// By its hash alone, every attempt would go to the same backend.
		proxy := scriptedPool(t, engine, 3,
			"lb_strategy = 'ip_hash'\nhedge = { enabled = true, delay = '20ms', max_hedges = 2 }",
			func(backend int, req *h.Request) {
				arrivals <- arrival{backend, req}
				<-done
			})
		client := proxy.Send(h.Upload("PUT", "/", "upload"))
		h.Eventually(t, "three attempts", func() bool { return len(arrivals) == 3 })
		first, second, third := <-arrivals, <-arrivals, <-arrivals
		expect(t, "backends asked", len(map[int]bool{first.backend: true, second.backend: true, third.backend: true}), 3)
		for _, a := range []arrival{first, second, third} {
			expect(t, "body", a.Text(), "upload")
		}

		second.Conn.Send(h.Answer(503, "busy"))
		third.Conn.Send(h.Status(200, h.Chunked) + h.Chunk("begun"))
		res := client.Response().ExpectStatus(200)
		h.Expect(t, res.Body, "begun")
		first.Conn.ExpectClosed()
		third.Conn.Send(h.Chunk("ended") + h.LastChunk())
		expect(t, "rest of the body", res.Text(), "ended")
	})
}

// Answers, failures and cancellations cross each other all the time when the delay is as long as a
// usual answer takes.
func TestNoHedgedAnswerReachesTheWrongClient(t *testing.T) {
	const clients, requests = 12, 40
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		app := &unrulyApp{idle: map[*h.Conn]bool{}}
		proxy := scriptedPool(t, engine, 3, `timeouts.read = '500ms'
retry = { enabled = true, backoff_base = '1ms' }
hedge = { enabled = true, delay = '2ms', max_hedges = 2 }`, func(_ int, req *h.Request) {
			time.Sleep(rand.N(4 * time.Millisecond))
			app.serve(req)
		})
		transport := &http.Transport{MaxIdleConnsPerHost: clients}
		defer transport.CloseIdleConnections()
		client := &http.Client{Transport: transport, Timeout: h.Patience}

		var wg sync.WaitGroup
		for c := range clients {
			wg.Go(func() {
				rng, answered := rand.New(rand.NewPCG(1, uint64(c))), 0
				for i := range requests {
					if askForToken(t, client, proxy.URL, fmt.Sprintf("<%d-%d>", c, i), rng) {
						answered++
					}
				}
				if answered < requests/2 {
					t.Errorf("client %d got only %d whole answers to %d requests", c, answered, requests)
				}
			})
		}
		wg.Wait()
	})
}

func TestRetryInAFileMovesOnAndSaysSo(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		var mu sync.Mutex
		var backends []int
		conns := map[*h.Conn]bool{}
		proxy := scriptedPool(t, engine, 2,
			"lb_strategy = 'ip_hash'\nretry = { enabled = true, backoff_base = '1ms' }",
			func(backend int, req *h.Request) {
				mu.Lock()
				defer mu.Unlock()
				backends, conns[req.Conn] = append(backends, backend), true
				_, _ = io.WriteString(req.Conn, h.Answer(503, "busy"))
			})
		for _, want := range []string{"3", "2", "1"} { // the budget allows three retries
			res := proxy.Send(h.Get("/")).Response().Expect(503, "busy")
			expect(t, "attempts", res.Header.Get("X-Hexon-Attempts"), want)
		}
		mu.Lock()
		defer mu.Unlock()
		expect(t, "backend of the first retry", backends[1], 1-backends[0])
		expect(t, "connections", len(conns), 6)
	})
}
