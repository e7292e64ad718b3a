package main

import (
	"context"
	"fmt"
	"io"
	"net/http"
)

// tracingScenarios measures what tracing costs when it is on.
func tracingScenarios() []scenario {
	const route = `[service]
listen = '${LISTEN}'
[telemetry]
traffic_log = 'off'
[[proxy.mapping]]
service = 'http://${ORIGIN0}'
rewrite_host = false
`
	const otel = "[otel]\nenabled = true\ncollector_url = 'http://${ORIGIN1}'\nsample_rate = %d\n"
	return []scenario{{
		name:  "tracing",
		title: "small answers with no, 1% of and all traces sent to a collector; 64 connections, no log",
		contenders: []contender{
			gateway("untraced", route),
			gateway("sampled", route+fmt.Sprintf(otel, 1)),
			gateway("traced", route+fmt.Sprintf(otel, 100)),
		},
		baseline: "untraced",
		metrics:  requestMetrics(),
		origins:  originAndCollector,
		load:     browse,
	}}
}

func originAndCollector(ctx context.Context, l *lab) ([]string, error) {
	origin, err := l.startHandler(ctx, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		_, _ = io.WriteString(w, apiAnswer)
	}))
	if err != nil {
		return nil, err
	}
	collector, err := l.startHandler(ctx, http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
	}))
	return []string{origin, collector}, err
}
