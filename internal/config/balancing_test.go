package config

import (
	"testing"
	"time"
)

func TestBalancingSettingsAreChecked(t *testing.T) {
	const route = "[[proxy.mapping]]\nservice = ['http://a', 'http://b']\n"
	for text, want := range map[string]string{
		"lb_strategy = 'weighted'\nlb_weights = [1, 2, 3]": "one value for each of the 2 backends",
		"lb_backup = true":                              "one value for each of the 2 backends",
		"lb_hash_key = 'ja4'":                           `needs the strategy "hash" or "maglev"`,
		"lb_strategy = 'hash'\nlb_hash_key = 'cookie:'": `"cookie:NAME"`,
	} {
		wantProblem(t, route+text, want)
	}
}

func TestServersKeepTheirRoles(t *testing.T) {
	cfg := mustParse(t, `{"upstreams": [{"name": "a", "load_balancer": "weighted_round_robin", "servers": [
		{"address": "a", "port": 1, "weight": 2}, {"address": "b", "port": 1, "backup": true, "max_fails": 0}],
		"dns_discovery": {"hostname": "c"}}], "routes": [{"path_prefix": "/", "upstream": "a"}]}`)
	pool := &cfg.Proxy.Pools[0]
	wantEqual(t, pool.Strategy, Weighted)
	wantEqual(t, []Role{pool.Role(0), pool.Role(1), pool.Role(2)}, []Role{
		{2, false, 3, 30 * time.Second}, {1, true, 0, 30 * time.Second}, {1, false, 3, 30 * time.Second},
	})
}
