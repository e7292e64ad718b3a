package app

import (
	"strings"
	"testing"

	"github.com/awsutils/cwproxy/internal/config"
)

func TestExplainShowsVersionsAndDiscovery(t *testing.T) {
	cfg, _, err := config.Parse(&config.Source{Text: []byte(`
[[proxy.mapping]]
service = "http://app.test"
dns_discovery = true
consul_discovery = { service = "api" }
canary = { enabled = true, weight = 10, service = ["http://127.0.0.1:2"] }
`)}, nil)
	if err != nil {
		t.Fatal(err)
	}
	got, err := Explain(cfg, "/")
	want := `version   stable, weight 90
backend   each that DNS gives for http://app.test
backend   each that Consul gives for the service "api"
version   canary, weight 10
backend   http://127.0.0.1:2
`
	if err != nil || !strings.Contains(got, want) {
		t.Errorf("got %v and\n%s", err, got)
	}
}
