package main

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/awsutils/cwproxy/e2e/harness"
	"github.com/awsutils/cwproxy/internal/cluster/redistest"
)

const (
	host      = "soak.test"
	logGroup  = "/app/log/soak"
	tokenUser = "alice"
	// idleTimeout is how long the proxy keeps an unused connection to a backend.
	idleTimeout = 2 * time.Second
)

func consumerName(n int) string { return "consumer-" + strconv.Itoa(n) }
func consumerKey(n int) string  { return "the-key-of-" + consumerName(n) }

// config returns the file's text. Each generation changes every route; every second one also has
// the proxy replace its connections to backends, and every third its rate limits.
func (r *rig) config() string {
	var text strings.Builder
	fmt.Fprintf(&text, `[service]
listen = "127.0.0.1:0"
listen_tls = "127.0.0.1:0"
hostname = "sso.test"
tls_cert = %q
tls_key = %q
data_dir = %q
[telemetry]
app_name = "soak"
traffic_log = "full"
[connection_pool.http]
idle_timeout = "%v"
max_idle = %d
`, r.cert.CertFile, r.cert.KeyFile, r.dataDir, idleTimeout, 64+r.generation/2)
	text.WriteString(harness.AdminTOML + r.users + redistest.TOML(r.redis.URL))

	for _, pool := range pools() {
		fmt.Fprintf(&text, `[[proxy.pool]]
name = %q
service = [%q, %q]
health_check = { type = "http", path = %q, interval = "300ms", timeout = "20s", unhealthy_threshold = 2, healthy_threshold = 1 }
%s
`, pool, r.backends[pool][0].url(), r.backends[pool][1].url(), healthPath, r.poolKeys(pool))
	}
	for _, route := range append(ordinaryRoutes(), script, events, tunnel, call) {
		fmt.Fprintf(&text, `[[proxy.mapping]]
app = %[1]q
host = %q
path_prefix = "/%[1]s/"
pool = %[3]q
headers = { X-Generation = "%d" }
retry = { enabled = true }
gzip = %t
%s
`, route, host, route.pool(), r.generation, route == compressed || route == cached, r.routeKeys(route))
	}
	return text.String()
}

func (r *rig) poolKeys(pool string) string {
	switch pool {
	case poolTLS:
		return fmt.Sprintf("tls_ca = %q\ntls_sni = %q\nlb_strategy = 'least_conn'", r.ca.File, host)
	case poolFastCGI:
		return fmt.Sprintf("fcgi_script_root = '/srv'\nfcgi_buffer_body = '8MB'\nfcgi_idle_timeout = '%v'", idleTimeout)
	case poolHTTP1:
		return "lb_strategy = 'round_robin'"
	default:
		return ""
	}
}

func (r *rig) routeKeys(route route) string {
	switch route {
	case cached:
		return "cache = { ttl_s = 2, max_entries = 24, max_bytes = '512KB', max_entry_bytes = '128KB' }"
	case keyed:
		var keys []string
		for n := range consumers {
			keys = append(keys, fmt.Sprintf("{ name = %q, key = %q }", consumerName(n), consumerKey(n)))
		}
		return fmt.Sprintf("rate_limit = '%d/1s'\nrate_limit_key = 'consumer'\n"+
			"api_auth = { type = 'api_key', keys = [%s] }", 1_000_000+r.generation/3, strings.Join(keys, ", "))
	case limited:
		return "rate_limit = '2/1s'"
	case token:
		return "auth = true"
	case tunnel:
		return "allow_upgrade = true"
	default:
		return ""
	}
}
