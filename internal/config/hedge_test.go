package config

import (
	"strings"
	"testing"
)

func TestHedgeSettingsAreChecked(t *testing.T) {
	const (
		two    = "[[proxy.mapping]]\nservice = ['http://a', 'http://b']\n[proxy.mapping.hedge]\nenabled = true\n"
		pooled = "[[proxy.pool]]\nname = 'p'\nservice = 'http://a'\n[[proxy.mapping]]\npool = 'p'\n"
	)
	for text, want := range map[string]string{
		two + "max_hedges = 2":                "needs 3 of them, and the route has 2",
		pooled + "hedge.enabled = true":       "needs 2 of them, and the route has 1",
		two + "methods = ['GET', 'POST']":     "remove POST",
		two + "delay = '0s'":                  "more than zero",
		aRoute + "retry.budget_window = '0s'": "budget = false",
	} {
		if _, _, err := parseText(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s\ngot %v, want %q", text, err, want)
		}
	}
	checkRoundTrip(t, mustParse(t, two+"delay = '20ms'"))
	mustParse(t, aRoute+"dns_discovery = true\nhedge.enabled = true")
}
