package config

import (
	"fmt"
	"testing"
)

func TestPoolsResolversOverrideTheShared(t *testing.T) {
	const shared = "[dns]\nresolvers = ['127.0.0.2']\ndnssec = true\n"
	for text, want := range map[string]string{
		"":                            "[127.0.0.2:53] true true",
		"dnssec = false":              "[127.0.0.2:53] false true",
		"dns_resolvers = ['[::1]:5']": "[[::1]:5] true true",
		"dns_mode = 'system'":         "[] false false",
		"dns_mode = 'custom'\ndns_resolvers = ['::1']":          "[[::1]:53] false false",
		"[proxy.dns]\nuse_cluster = false\nresolvers = ['::1']": "[[::1]:53] false true",
	} {
		cfg := mustParse(t, shared+aRoute+text)
		dns := cfg.DNSOf(&cfg.Proxy.Routes[0].Resolving)
		wantEqual(t, fmt.Sprint(dns.Resolvers, dns.DNSSEC, dns.Fallback), want)
	}
	wantEqual(t, mustParse(t, `{"telemetry": {}}`).DNS, Defaults[DNS]())
}

func TestDiscoveryThatCannotWorkIsRefused(t *testing.T) {
	for text, want := range map[string]string{
		"dnssec = true":                      "cannot vouch for DNSSEC",
		"dns_mode = 'custom'":                "list the resolvers",
		"dns_resolvers = ['dns.test']":       "want an IP address",
		"dns_refresh = '0s'":                 "want more than zero",
		"consul_discovery.service = '../kv'": "want a service's name",
		"[proxy.dns]\ndnssec = true":         "use_cluster = false",
	} {
		wantProblem(t, aRoute+text, want)
	}
}
