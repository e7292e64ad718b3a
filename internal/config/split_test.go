package config

import (
	"fmt"
	"testing"
)

const aCanary = aRoute + "[proxy.mapping.canary]\nenabled = true\n"

func aVersion(label string, weight int) string {
	return fmt.Sprintf("[[proxy.mapping.canary.versions]]\nservice = 'http://b'\nlabel = %q\nweight = %d\n", label, weight)
}

func TestVersionsInheritTheRoutesPoolSettings(t *testing.T) {
	cfg := mustParse(t, "[[proxy.mapping]]\napp = 'shop'\ntls_check = false\n[proxy.mapping.canary]\nenabled = true\n"+
		aVersion("a", 70)+aVersion("b", 30))
	v := cfg.VersionsOf(&cfg.Proxy.Routes[0])[1]
	wantEqual(t, fmt.Sprint(v.PoolID, v.Pool.Backends, v.Weight, v.Pool.TLSCheck), "shop:b[http://b] 30 false")
	checkRoundTrip(t, cfg)
}

func TestACanaryDoesNotInheritWhatDescribesOtherBackends(t *testing.T) {
	cfg := mustParse(t, "[[proxy.mapping]]\nservice = ['http://a', 'http://b']\nlb_strategy = 'weighted'\n"+
		"lb_weights = [5, 1]\nlb_backup = [true, false]\nmax_fails = 2\nfail_timeout = '1s'\n"+
		"canary = { enabled = true, service = 'http://c' }")
	wantEqual(t, fmt.Sprint(cfg.VersionsOf(&cfg.Proxy.Routes[0])[1].Pool.Role(0)), "{1 false 2 1s}")
}

func TestSplitsAndShadowsPrintAsTOML(t *testing.T) {
	checkRoundTrip(t, mustParse(t, `{"upstreams": [{"name": "a", "servers": [{"address": "a", "port": 1}]},
		{"name": "b", "servers": [{"address": "b", "port": 1}]}],
		"routes": [{"path_prefix": "/", "upstream": "a", "mirror": "b",
		"traffic_split": [{"upstream": "a", "weight": 3}, {"upstream": "b", "weight": 0}]}]}`))
	checkRoundTrip(t, mustParse(t, aRoute+"[[proxy.mapping.shadow]]\nname = 's'\nservice = 'http://s'\n"+
		"runtime_fraction = { percent = 0 }\nadd_headers = false\ntimeout = '1s'\nmax_body_size = '1KB'\n"))
}

func TestBadSplitsAndShadowsAreRefused(t *testing.T) {
	const pool = "[[proxy.pool]]\nname = 'blue'\nservice = 'http://p'\n"
	const shadow = "[[proxy.mapping.shadow]]\nname = 's'\nservice = 'http://s'\n"
	const fraction = aRoute + shadow + "runtime_fraction = "
	for _, c := range [][2]string{
		{aCanary, "list the canary's backends"},
		{aCanary + "service = 'http://b'\nlabel = 'stable'", "a label other than"},
		{aCanary + "service = 'http://b'\nweight = 101", "100"},
		{aCanary + aVersion("a", 70) + aVersion("b", 20), "add up to 90"},
		{aCanary + aVersion("a", 50) + aVersion("a", 50), "another version has this label"},
		{aCanary + "weight = 5\n" + aVersion("a", 100), "cannot go with versions"},
		{pool + aRoute + "traffic_split = [{ pool = 'blu' }]", `did you mean "blue"`},
		{pool + aRoute + "traffic_split = [{ pool = 'blue', weight = 0 }]", "weight above 0"},
		{aRoute + "mirror = 'none'", "nothing has this name"},
		{aRoute + shadow + shadow, "has this name"},
		{fraction + "{ percent = 101 }", "100"},
		{fraction + "{ numerator = 1 }", "either percent"},
		{fraction + "{ numerator = 1, denominator = 0 }", "denominator"},
		{fraction + "{ numerator = 3, denominator = 2 }", "at most denominator"},
		{"[[proxy.mapping]]\nrespond = { body = 'x' }\n" + shadow, "a route that has backends"},
	} {
		wantProblem(t, c[0], c[1])
	}
}
