package main

import (
	"context"
	"fmt"
	"net/http"
	"strings"
)

// cacheScenarios measures a hit, with one lookup and no backend behind it.
func cacheScenarios() []scenario {
	const route = `[service]
listen = '${LISTEN}'
[telemetry]
traffic_log = 'off'
[[proxy.mapping]]
service = 'http://${ORIGIN}'
rewrite_host = false
cache.ttl_s = 3600
cache.ignore_cookies = true
`
	return []scenario{{
		name:  "cache",
		title: "64 connections, an 80-byte JSON answer from the cache, no log",
		contenders: []contender{
			gateway("cwproxy", route),
			nginx(nginxOptions{
				http: "proxy_cache_path cache keys_zone=answers:1m; open_file_cache max=100;",
				server: "proxy_cache answers; proxy_cache_valid 200 1h; " +
					"add_header Cache-Status $upstream_cache_status;",
			}),
		},
		baseline: "nginx",
		metrics:  requestMetrics(),
		targets: []target{
			{contender: "cwproxy", metric: cpuPerRequest(), atMost: 1, against: "nginx"},
		},
		origins: apiOrigin,
		before:  checkHit,
		load:    browse,
	}}
}

// checkHit makes sure that a repeated request is answered from the cache.
func checkHit(ctx context.Context, t *trial) error {
	if _, err := get(ctx, t.url(apiPath)); err != nil {
		return err
	}
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, t.url(apiPath), nil)
	if err != nil {
		return err
	}
	res, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(req)
	if err != nil {
		return err
	}
	defer res.Body.Close()
	if status := res.Header.Get("Cache-Status"); !strings.Contains(strings.ToLower(status), "hit") {
		return fmt.Errorf("a repeated request was no hit: Cache-Status is %q", status)
	}
	return nil
}
