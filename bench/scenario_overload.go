package main

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"os"
	"strconv"
	"time"
)

const (
	// The slow origin serves so many requests at once, and each takes so long.
	slowWorkers = 50
	slowness    = 20 * time.Millisecond
	// slowOriginVariable, set to an address, makes this program the slow origin.
	slowOriginVariable = "CWPROXY_BENCH_SLOW_ORIGIN"

	overloadFactor = 3
	// overloadConns is well above the requests that the proxy admits and queues together.
	overloadConns = 400
)

func overloadScenarios() []scenario {
	return []scenario{{
		name:  "overload",
		title: "three times what the origin can serve, on 400 connections; p99 is that of the 200s",
		contenders: []contender{
			cwproxy("cwproxy", "TRAFFIC_LOG=off", "PROXY_MAX_IN_FLIGHT="+strconv.Itoa(slowWorkers)),
		},
		metrics: overloadMetrics(),
		alone:   true,
		origins: startSlowOrigin,
		before:  measureCapacity,
		load:    offerTooMuch,
	}, {
		name:  "gate",
		title: "the cost of max_in_flight and min_body_rate when they are not reached",
		contenders: []contender{
			cwproxy("cwproxy", "TRAFFIC_LOG=off"),
			cwproxy("limited", "TRAFFIC_LOG=off", "PROXY_MAX_IN_FLIGHT=1000", "CLIENT_MIN_BODY_RATE=500"),
		},
		baseline: "cwproxy", metrics: requestMetrics(), origins: apiOrigin, before: checkAPI, load: browse,
	}}
}

func overloadMetrics() []metric {
	served := requestRate().of
	share := func(n int64, s sample) float64 {
		return 100 * float64(n) / float64(s.requests+s.refused+s.unsent)
	}
	return []metric{
		{"200s/s", 0, served},
		{"origin's capacity/s", 0, func(s sample) float64 { return s.capacity }},
		{"% of capacity", 1, func(s sample) float64 { return 100 * served(s) / s.capacity }},
		{"% refused", 1, func(s sample) float64 { return share(s.refused, s) }},
		{"% not sent", 1, func(s sample) float64 { return share(s.unsent, s) }},
		p99Latency(), peakMemory(),
	}
}

// startSlowOrigin gives the origin a process of its own, where the load cannot starve it.
func startSlowOrigin(ctx context.Context, l *lab) ([]string, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	addr, err := freeAddr(ctx)
	if err != nil {
		return nil, err
	}
	c := command{args: []string{self}, env: []string{slowOriginVariable + "=" + addr}}
	p, err := serve(ctx, c, l.root, l.loadCPUs, addr)
	if err != nil {
		return nil, fmt.Errorf("origin: %w", err)
	}
	l.onClose(p.stop)
	return []string{addr}, nil
}

// serveSlowly is the slow origin. It runs until ctx ends.
func serveSlowly(ctx context.Context, addr string) error {
	workers := make(chan struct{}, slowWorkers)
	server := &http.Server{Addr: addr, ReadHeaderTimeout: time.Minute}
	server.Handler = http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		workers <- struct{}{}
		time.Sleep(slowness)
		<-workers
		_, _ = io.WriteString(w, apiAnswer) // a failure shows at the load's end
	})
	defer context.AfterFunc(ctx, func() { _ = server.Close() })()
	return server.ListenAndServe()
}

// measureCapacity keeps the origin busy for a second, without the proxy.
func measureCapacity(ctx context.Context, t *trial) error {
	c, err := dialClient(ctx, t.origins[0], 2*slowWorkers)
	if err != nil {
		return err
	}
	defer c.close()
	done, err := c.saturate(ctx, time.Second)
	t.capacity = float64(done.requests) / done.elapsed.Seconds()
	return err
}

// offerTooMuch wants 200 or 503 for every request that is sent, and 200 for the first afterwards.
func offerTooMuch(ctx context.Context, t *trial, d time.Duration) (work, error) {
	c, err := t.connect(ctx, overloadConns)
	if err != nil {
		return work{}, err
	}
	c.overloads = true
	done, err := c.offer(ctx, overloadFactor*t.capacity, d)
	if err != nil {
		return done, err
	}
	if _, err := get(ctx, t.url(apiPath)); err != nil {
		return done, fmt.Errorf("the proxy did not recover at once: %w", err)
	}
	return done, nil
}
