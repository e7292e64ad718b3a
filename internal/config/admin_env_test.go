package config

import (
	"strings"
	"testing"
)

func TestAdminKeyTurnsTheAPIOnAtLoopback(t *testing.T) {
	cfg, err := fromEnv("ADMIN_API_KEY=k")
	if err != nil || !cfg.Admin.On() || cfg.Admin.Listen != "127.0.0.1:9180" {
		t.Errorf("got %+v, %v", cfg, err)
	}
}

func TestAdminProblemsNeverShowTheKey(t *testing.T) {
	for variable, want := range map[string]string{
		"ADMIN_ADDR=:9180":             "set ADMIN_API_KEY too",
		"ADMIN_ADDR=9180":              "want a host and port",
		"ADMIN_API_KEY=hunter2 # mine": "move the # comment",
		"ADMIN_API_KEY=hunter2\nx":     "control characters",
	} {
		if got := problemsOf(variable).Error(); !strings.Contains(got, want) || strings.Contains(got, "hunter2") {
			t.Errorf("%q: got %q, want %q", variable, got, want)
		}
	}
}
