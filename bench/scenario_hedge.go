package main

import (
	"context"
	"io"
	"net/http"
	"sync/atomic"
	"time"
)

const (
	stallEvery = 50 // answers
	stallTime  = 200 * time.Millisecond
)

// hedgeScenarios measures what hedging does for the slowest requests.
func hedgeScenarios() []scenario {
	const route = `[service]
listen = '${LISTEN}'
[telemetry]
traffic_log = 'off'
[[proxy.mapping]]
service = ['http://${ORIGIN0}', 'http://${ORIGIN1}', 'http://${ORIGIN2}']
rewrite_host = false
`
	return []scenario{{
		name:  "hedge",
		title: "three backends, 2% of whose answers stall for 200 ms; 64 connections, no log",
		contenders: []contender{
			gateway("hedged", route+"hedge = { enabled = true, delay = '15ms' }\n"),
			gateway("unhedged", route),
			nginx(nginxOptions{}),
		},
		baseline: "unhedged",
		metrics:  requestMetrics(),
		targets:  []target{{contender: "hedged", metric: p99Latency(), atMost: 0.2, against: "unhedged"}},
		alone:    true,
		origins:  stallingOrigins,
		load:     browse,
	}}
}

func stallingOrigins(ctx context.Context, l *lab) ([]string, error) {
	var answers atomic.Int64
	handler := http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		if answers.Add(1)%stallEvery == 0 {
			time.Sleep(stallTime)
		}
		w.Header().Set("Content-Type", "application/json")
		_, _ = io.WriteString(w, apiAnswer) // a hedged request's loser has hung up
	})
	addrs := make([]string, 3)
	for i := range addrs {
		var err error
		if addrs[i], err = l.startHandler(ctx, handler); err != nil {
			return nil, err
		}
	}
	return addrs, nil
}
