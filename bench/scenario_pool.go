package main

import (
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"sync/atomic"
	"time"
)

const (
	barePool = `[service]
listen = '${LISTEN}'
[telemetry]
traffic_log = 'off'
[proxy.default_health_check]
enabled = false
[[proxy.mapping]]
service = ['http://${ORIGIN0}', 'http://${ORIGIN1}', 'http://${ORIGIN2}']
rewrite_host = false
`
	withChecks   = "health_check = { path = '/health', interval = '1s', timeout = '1s' }\n"
	withRetries  = "retry = { enabled = true }\n"
	withBreakers = "circuit_breaker = { enabled = true }\noutlier_detection = { enabled = true }\n"
)

func poolScenarios() []scenario {
	return []scenario{poolCostScenario(), killScenario(), slowScenario()}
}

// poolPeers returns the other proxies with their own retries and checks, and with the strategy that
// suits uneven backends best. nginx has only passive checks, which are on by default.
func poolPeers() []contender {
	return []contender{
		nginx(nginxOptions{upstream: "least_conn;", server: "proxy_next_upstream error timeout http_502;"}),
		haproxy(haproxyOptions{
			proxy: "balance leastconn\nretries 3\nretry-on all-retryable-errors\n" +
				"option redispatch 1\noption httpchk GET /health",
			server: "check inter 1s",
		}),
		caddy(caddyOptions{
			proxy: "lb_policy least_conn\nlb_try_duration 5s\nfail_duration 10s\n" +
				"health_uri /health\nhealth_interval 1s",
		}),
	}
}

// poolCostScenario measures what it costs to look after backends that are well.
func poolCostScenario() scenario {
	return scenario{
		name:  "pool",
		title: "three backends, with and without checks, breaker and outlier detection; 64 connections, no log",
		contenders: append([]contender{
			gateway("watched", barePool+withChecks+withBreakers), gateway("bare", barePool),
		}, poolPeers()...),
		baseline: "bare",
		metrics:  requestMetrics(),
		targets:  []target{{contender: "watched", metric: cpuPerRequest(), atMost: 1.05, against: "bare"}},
		origins: func(ctx context.Context, l *lab) (addrs []string, err error) {
			addrs = make([]string, 3)
			for i := 0; i < len(addrs) && err == nil; i++ {
				addrs[i], err = l.startNginx(ctx, "", apiLocation(""))
			}
			return addrs, err
		},
		before: checkAPI,
		load:   browse,
	}
}

// slowScenario measures how well a strategy keeps away from a slow backend.
func slowScenario() scenario {
	return scenario{
		name:  "slow",
		title: "three backends that take 5, 5 and 100 ms; 64 connections, no log",
		contenders: append([]contender{
			gateway("adaptive", barePool+withChecks+withRetries),
			gateway("round-robin", barePool+withChecks+withRetries+"lb_strategy = 'round_robin'\n"),
		}, poolPeers()...),
		baseline: "round-robin",
		metrics:  []metric{meanLatency(), p99Latency(), cpuPerRequest()},
		targets:  []target{{contender: "adaptive", metric: meanLatency(), atMost: 0.3, against: "round-robin"}},
		alone:    true,
		origins: func(ctx context.Context, l *lab) ([]string, error) {
			return delayedOrigins(ctx, l, 5*time.Millisecond, 5*time.Millisecond, 100*time.Millisecond)
		},
		load: browse,
	}
}

// meanLatency follows from the rate, since each of the 64 connections always has a request under way.
func meanLatency() metric {
	return metric{"mean ms", 2, func(s sample) float64 {
		return 64 * 1000 * s.elapsed.Seconds() / float64(s.requests)
	}}
}

func delayedOrigins(ctx context.Context, l *lab, delays ...time.Duration) (addrs []string, err error) {
	addrs = make([]string, len(delays))
	for i := 0; i < len(addrs) && err == nil; i++ {
		addrs[i], err = l.startHandler(ctx, delayedAnswer(delays[i]))
	}
	return addrs, err
}

func delayedAnswer(delay time.Duration) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		time.Sleep(delay)
		w.Header().Set("Content-Type", "application/json")
		_, _ = io.WriteString(w, apiAnswer) // a failure shows at the load's end
	}
}

// killScenario takes a backend away in the middle of the load. One failed request fails the run.
func killScenario() scenario {
	v := &victim{}
	return scenario{
		name:       "kill",
		title:      "one of three backends dies halfway, and no GET may fail; 64 connections, no log",
		contenders: append([]contender{gateway("cwproxy", barePool+withChecks+withRetries)}, poolPeers()...),
		baseline:   "nginx",
		metrics:    requestMetrics(),
		alone:      true,
		origins: func(ctx context.Context, l *lab) ([]string, error) {
			addrs, err := delayedOrigins(ctx, l, time.Millisecond, time.Millisecond)
			if err == nil {
				err = v.revive(ctx, "127.0.0.1:0")
			}
			if err != nil {
				return nil, err
			}
			l.onClose(func() { _ = v.server.Close() })
			return append(addrs, v.server.Addr), nil
		},
		load: v.dieDuringLoad,
	}
}

// A victim is an origin that drops its listener and all its connections at once, answered or not.
type victim struct {
	server   *http.Server
	requests atomic.Int64
}

func (v *victim) revive(ctx context.Context, addr string) error {
	ln, err := new(net.ListenConfig).Listen(ctx, "tcp", addr)
	if err != nil {
		return err
	}
	answer := delayedAnswer(time.Millisecond)
	server := &http.Server{Addr: ln.Addr().String(), ReadHeaderTimeout: time.Minute}
	server.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == apiPath {
			v.requests.Add(1)
		}
		answer(w, r)
	})
	v.server = server
	go func() { _ = server.Serve(ln) }() // it ends by being closed
	return nil
}

func (v *victim) dieDuringLoad(ctx context.Context, t *trial, d time.Duration) (work, error) {
	if t.requests == 0 { // the warm-up
		return browse(ctx, t, d)
	}
	server := v.server
	v.requests.Store(0)
	defer time.AfterFunc(d/2, func() { _ = server.Close() }).Stop()
	done, err := browse(ctx, t, d)
	if err == nil && v.requests.Load() == 0 {
		err = errors.New("the backend that died had no requests")
	}
	return done, errors.Join(err, v.revive(ctx, server.Addr))
}
