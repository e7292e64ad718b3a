package app

import (
	"io"
	"log/slog"
	"testing"

	"github.com/awsutils/cwproxy/internal/auth/sso"
	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/live"
)

func TestOnlyIdleRefreshRunsAGroupMonitor(t *testing.T) {
	load := func(keys string) *config.Config {
		cfg, _, err := config.Parse(&config.Source{Text: []byte(`
[service]
hostname = 'sso.test'
[proxy]
` + keys + `
[[proxy.oidc_provider]]
name = 'corp'
client_id = 'proxy'
issuer = 'http://127.0.0.1:1'
[[proxy.mapping]]
host = 'a.test'
service = 'http://127.0.0.1:1'
auth = true
oidc_providers = ['corp']
`)}, nil)
		if err != nil {
			t.Fatal(err)
		}
		return cfg
	}
	p := newProxy(load(""), Options{
		Stdout: io.Discard, Log: slog.New(slog.DiscardHandler), Level: new(slog.LevelVar),
	}, nil)
	p.storage.durable = false
	defer p.tel.close()
	defer p.close()
	for _, reload := range []struct {
		keys     string
		monitors int
	}{
		{"group_refresh_idle = false", 0},
		{"group_refresh_idle = true", 1},
		{"group_refresh_idle = true\ngroup_refresh_interval = '1m'", 1},
		{"", 0},
		{"group_refresh_idle = true\ngroup_refresh_interval = '0s'", 0},
	} {
		if err := p.serve(load(reload.keys)); err != nil {
			t.Fatal(err)
		}
		if got := len(live.All[*sso.Monitor](&p.state)); got != reload.monitors {
			t.Errorf("with %q: %d monitors, want %d", reload.keys, got, reload.monitors)
		}
	}
}
