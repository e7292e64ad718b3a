package main

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"time"
)

const (
	benchKey    = "f3b1c9d07a5e4c2f8b6d1e0a9c7f5b3d"
	benchSecret = "a secret that only the benchmark uses" //nolint:gosec // it guards nothing
)

// authScenarios measures what knowing the caller adds to a route. Every contender gets both credentials.
func authScenarios() []scenario {
	const route = `[service]
listen = '${LISTEN}'
[telemetry]
traffic_log = 'off'
[[proxy.mapping]]
service = 'http://${ORIGIN}'
rewrite_host = false
`
	headers := append(browserHeaders(), "X-API-Key: "+benchKey, "Authorization: Bearer "+benchToken())
	return []scenario{{
		name:  "auth",
		title: "an API key with a rate limit, and a repeated JWT; 64 connections, no log",
		contenders: []contender{
			gateway("plain", route),
			gateway("api-key", route+"rate_limit = '1000000/1s'\nrate_limit_key = 'consumer'\n"+
				"api_auth = { type = 'api_key', keys = [{ name = 'bench', key = '"+benchKey+"' }] }\n"),
			gateway("jwt", route+"api_auth = { type = 'jwt', secret = '"+benchSecret+"' }\n"),
		},
		baseline: "plain",
		metrics:  requestMetrics(),
		targets: []target{
			{contender: "api-key", metric: cpuPerRequest(), atMost: 1.15, against: "plain"},
			{contender: "jwt", metric: cpuPerRequest(), atMost: 1.25, against: "plain"},
		},
		origins: apiOrigin,
		before: func(ctx context.Context, t *trial) error {
			if t.name == "plain" {
				return checkAPI(ctx, t)
			}
			if _, err := get(ctx, t.url(apiPath)); err == nil {
				return errors.New("a request without a credential was admitted")
			}
			return nil
		},
		load: func(ctx context.Context, t *trial, d time.Duration) (work, error) {
			return t.wrk(ctx, d, t.url(apiPath), headers...)
		},
	}}
}

func benchToken() string {
	encode := base64.RawURLEncoding.EncodeToString
	claims := fmt.Appendf(nil, `{"iss":"auth.example.com","sub":"bench","exp":%d}`, time.Now().Add(24*time.Hour).Unix())
	signed := encode([]byte(`{"alg":"HS256","typ":"JWT"}`)) + "." + encode(claims)
	mac := hmac.New(sha256.New, []byte(benchSecret))
	mac.Write([]byte(signed))
	return signed + "." + encode(mac.Sum(nil))
}
