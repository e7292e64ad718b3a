package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	h "github.com/awsutils/cwproxy/e2e/harness"
)

// wholeGateway has a cached tier behind a key, and a limited, split tier behind a token.
const wholeGateway = `{
  "server": { "address": "127.0.0.1", "port": 0 },
  "upstreams": [
    {
      "name": "api",
      "servers": [
        { "address": "127.0.0.1", "port": %s },
        { "address": "127.0.0.1", "port": %s, "weight": 2 }
      ],
      "load_balancer": "least_conn",
      "health_check": { "path": "/health", "interval_ms": 5000, "expected_status": 200 },
      "connection_pool": { "max_connections": 100, "max_idle": 20 }
    },
    {
      "name": "api_canary",
      "servers": [ { "address": "127.0.0.1", "port": %s } ],
      "load_balancer": "round_robin"
    }
  ],
  "routes": [
    {
      "path_prefix": "/public/",
      "upstream": "api",
      "rewrite_pattern": "/public/",
      "rewrite_replacement": "/",
      "auth": {
        "type": "api_key",
        "header_name": "X-API-Key",
        "keys": [ { "key": "demo-key-1", "name": "dev-user" } ]
      },
      "cache": { "ttl_s": 30, "max_entries": 256 }
    },
    {
      "path_prefix": "/api/",
      "upstream": "api",
      "auth": { "type": "jwt", "secret": "your-jwt-secret", "algorithm": "HS256", "issuer": "auth.example.com" },
      "rate_limit": { "requests_per_second": 100, "burst_size": 200, "key": "ip" },
      "retry": { "max_retries": 2 },
      "traffic_split": [
        { "upstream": "api", "weight": 90 },
        { "upstream": "api_canary", "weight": 10 }
      ]
    }
  ]
}`

func TestWholeGatewayServesBothTiers(t *testing.T) {
	t.Parallel()
	var ports []any
	var backends []*h.Backend
	for _, version := range []string{"stable", "stable", "canary"} {
		b := h.Script(t, func(r *h.Request) {
			r.Reply(h.Answer(200, version+" "+r.RequestURI+" "+r.Header.Get("X-Consumer-Name")))
		})
		_, port, _ := strings.Cut(b.Addr, ":")
		ports, backends = append(ports, port), append(backends, b)
	}
	proxy := h.Gateway(t, "gw.json", fmt.Sprintf(wholeGateway, ports...))

	for range 3 {
		proxy.Send(h.Get("/public/a", "X-API-Key: demo-key-1")).Response().Expect(200, "stable /a dev-user")
	}
	expect(t, "requests past the cache", backends[0].Requests()+backends[1].Requests(), 1)
	for request, status := range map[string]int{
		h.Get("/public/a"): 401, h.Get("/public/a", "X-API-Key: other"): 403, h.Get("/elsewhere"): 404,
		h.Get("/api/a"): 401, h.Get("/api/a", bearer("your-jwt-secret", `"iss":"other"`)): 403,
	} {
		expectError(t, proxy.Send(request).Response(), status)
	}

	request := h.Get("/api/a", bearer("your-jwt-secret", `"iss":"auth.example.com","sub":"svc"`))
	client, answers := proxy.Dial(), map[string]int{}
	for range 5000 {
		client.Send(request)
		res := client.Response()
		if answers[res.Text()]++; res.StatusCode == http.StatusTooManyRequests {
			expect(t, "Retry-After", res.Header.Get("Retry-After"), "1")
			break
		}
	}
	stable, canary := answers["stable /api/a svc"], answers["canary /api/a svc"]
	if answers[`{"error":"too many requests"}`] != 1 || stable+canary < 198 || canary == 0 || canary > stable/3 {
		t.Errorf("answers: %v", answers)
	}
}
