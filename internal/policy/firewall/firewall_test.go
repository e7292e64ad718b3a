package firewall

import (
	"net/http"
	"net/netip"
	"testing"

	"github.com/awsutils/cwproxy/internal/config"
)

func TestTheFirstMatchingRuleDecides(t *testing.T) {
	network := func(s string) []netip.Prefix { return []netip.Prefix{netip.MustParsePrefix(s)} }
	rules := []config.FirewallRule{
		{Action: "deny", Networks: network("10.6.0.0/16")},
		{Action: "allow", Networks: network("10.0.0.0/8"), Hosts: []string{"admin.test"}},
		{Action: "deny", Hosts: []string{"admin.test", "*.corp.test"}},
		{Action: "allow", Networks: network("2001:db8::/32")},
	}
	for _, fallback := range []string{"allow", "deny"} {
		f, err := compile(config.Firewall{Default: fallback, Rules: rules})
		if err != nil {
			t.Fatal(err)
		}
		for _, c := range []struct {
			client, host string
			allowed      bool
		}{
			{"10.1.0.1", "admin.test", true},
			{"10.6.0.1", "admin.test", false},
			{"192.0.2.1", "ADMIN.test.:8443", false},
			{"192.0.2.1", "admin.test:080", false},
			{"192.0.2.1", "a.b.corp.test", false},
			{"2001:db8::1", "www.test", true},
			{"192.0.2.1", "www.test", fallback == "allow"},
			{"unknown", "www.test", false},
		} {
			client, _ := netip.ParseAddr(c.client)
			if got := f.judge(&http.Request{Host: c.host}, client); (got == nil) != c.allowed {
				t.Errorf("default %s: %+v got %v", fallback, c, got)
			}
		}
	}
}
