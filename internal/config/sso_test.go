package config

import (
	"strings"
	"testing"
)

func TestOutsideUsersCannotPassForMachines(t *testing.T) {
	_, _, err := parseText(`
[[proxy.oidc_provider]]
name = "client"
issuer = "https://login.example.com"
client_id = "proxy"
`)
	if err == nil || !strings.Contains(err.Error(), "would pass for the machines") {
		t.Errorf("got %v", err)
	}
}

func TestSignOnWithoutUsersDrawsAWarning(t *testing.T) {
	const route = "[[proxy.mapping]]\nservice = 'http://127.0.0.1:1'\nauth = true\n"
	for text, want := range map[string]bool{route: true, route + "[[directory.user]]\nusername = 'ann'\n": false} {
		_, warnings, err := parseText(text)
		if got := strings.Contains(warnings.Error(), "nobody can sign in"); err != nil || got != want {
			t.Errorf("%s: warnings %q, error %v", text, warnings, err)
		}
	}
}
