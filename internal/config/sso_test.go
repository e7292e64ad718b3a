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
