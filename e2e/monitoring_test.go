package e2e

import (
	"encoding/json"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	h "github.com/awsutils/cwproxy/e2e/harness"
)

const (
	alertsFile    = "../deploy/prometheus-rules.yml"
	dashboardFile = "../deploy/grafana-dashboard.json"
)

func monitoringFile(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

// selectorsIn returns each selector in PromQL, with its metric's name.
func selectorsIn(text string) [][]string {
	return regexp.MustCompile(`\b((?:proxy|loadbalancer|shadow|process)_\w+)(?:\{[^}]*\})?`).
		FindAllStringSubmatch(strings.ReplaceAll(text, "shadow_name", ""), -1)
}

func dashboardQueries(t *testing.T) []string {
	t.Helper()
	var dashboard struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}
	if err := json.Unmarshal([]byte(monitoringFile(t, dashboardFile)), &dashboard); err != nil {
		t.Fatal(err)
	}
	var queries []string
	for _, panel := range dashboard.Panels {
		for _, target := range panel.Targets {
			queries = append(queries, strings.ReplaceAll(target.Expr, "$__rate_interval", "5m"))
		}
	}
	return queries
}

// promtool runs a command on a document, as JSON, which is also YAML.
func promtool(t *testing.T, verb string, document any) {
	t.Helper()
	if _, err := exec.LookPath("promtool"); err != nil {
		t.Skip("promtool is not installed")
	}
	data, err := json.Marshal(document)
	if err != nil {
		t.Fatal(err)
	}
	path := filepath.Join(t.TempDir(), "input.yml")
	h.ReplaceFile(t, path, string(data))
	if out, err := exec.CommandContext(t.Context(), "promtool", verb, "rules", path).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
}

func TestDashboardQueriesAreValid(t *testing.T) {
	var rules []map[string]string
	for _, query := range dashboardQueries(t) {
		rules = append(rules, map[string]string{"record": "panel", "expr": query})
	}
	for i, rule := range rules {
		rule["record"] += strings.Repeat("_", i) // promtool frowns on twins
	}
	promtool(t, "check", map[string]any{"groups": []any{map[string]any{"name": "panels", "rules": rules}}})
}

func TestEveryAlertFiresAndIsOtherwiseQuiet(t *testing.T) {
	type object = map[string]any
	var tests []object
	for _, rule := range strings.Split(monitoringFile(t, alertsFile), "- alert: ")[1:] {
		name, _, _ := strings.Cut(rule, "\n")
		firing := map[string]int{"0+100000x12": 1, "7x12": 0}
		switch {
		case strings.Contains(rule, "offset"):
			firing["_x10 1 1 1"] = 1 // a series that appears with its only event
		case strings.Contains(rule, "== 0"):
			firing = map[string]int{"0x12": 1, "1x12": 0}
		case strings.Contains(rule, "time()"): // which starts at 0 here
			firing = map[string]int{"0x12": 1, "86400x12": 1, "2592000x12": 0}
		}
		for values, want := range firing {
			series := map[string]string{"up": "1x12"}
			for _, s := range selectorsIn(rule) {
				if strings.HasSuffix(s[1], "_bucket") {
					series[s[1]+`{le="10"}`], series[s[1]+`{le="+Inf"}`] = values, values
				} else {
					series[s[0]] = values
				}
			}
			var inputs []object
			for selector, values := range series {
				inputs = append(inputs, object{"series": selector, "values": values})
			}
			tests = append(tests, object{"interval": "1m", "input_series": inputs, "promql_expr_test": []object{{
				"expr":      `count(ALERTS{alertstate="firing",alertname="` + name + `"}) or vector(0)`,
				"eval_time": "12m", "exp_samples": []object{{"labels": "{}", "value": want}},
			}}})
		}
	}
	path, err := filepath.Abs(alertsFile)
	if err != nil || len(tests) == 0 {
		t.Fatalf("found %d tests: %v", len(tests), err)
	}
	promtool(t, "test", object{"rule_files": []string{path}, "tests": tests})
}

// registeredMetrics returns the names that the product's code gives to its registry.
func registeredMetrics(t *testing.T) map[string]bool {
	t.Helper()
	call := regexp.MustCompile(`(?:[cC]ounter|CounterFunc|Gauge|GaugeFunc|Latency)\("(\w+)"`)
	names := map[string]bool{}
	err := filepath.WalkDir("../internal", func(path string, _ fs.DirEntry, err error) error {
		if strings.HasSuffix(path, ".go") && !strings.HasSuffix(path, "_test.go") {
			for _, match := range call.FindAllStringSubmatch(monitoringFile(t, path), -1) {
				names[match[1]] = true
			}
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return names
}

// A series appears at its first use, so those of features that are not used here are looked for in
// the code.
func TestAlertsAndDashboardUseMetricsThatExist(t *testing.T) {
	app := h.Script(t, func(req *h.Request) { req.Reply(h.Answer(200, "ok")) })
	proxy := h.Gateway(t, "watched.toml", `[service]
listen = '127.0.0.1:0'
[[proxy.mapping]]
path_prefix = '/up'
service = 'http://`+app.Addr+`'
[[proxy.mapping]]
path_prefix = '/closed'
allowed_subnets = ['192.0.2.0/24']
service = 'http://`+app.Addr+`'
[[proxy.mapping]]
retry.enabled = true
service = 'http://`+h.RefusingAddr(t)+"'\n", h.AdminEnv())
	for path, status := range map[string]int{"/up": 200, "/closed": 403, "/down": 502} {
		proxy.Send(h.Get(path)).Response().ExpectStatus(status)
	}
	var scrape string
	h.Eventually(t, "three exchanges to be counted", func() bool {
		scrape = proxy.Admin().Get("/v1/metrics")
		return strings.Count(scrape, "\nproxy_responses_total{") == 3
	})
	registered := registeredMetrics(t)
	for _, s := range selectorsIn(monitoringFile(t, alertsFile) + monitoringFile(t, dashboardFile)) {
		name := strings.TrimSuffix(s[1], "_bucket")
		if !strings.Contains(scrape, "# TYPE "+name+" ") && !registered[name] {
			t.Errorf("there is no metric %s", name)
		}
	}
}
