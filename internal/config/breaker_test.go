package config

import (
	"fmt"
	"testing"
)

func poolWith(name, table, keys string) string {
	return fmt.Sprintf("[[proxy.pool]]\nname = %q\nservice = 'http://127.0.0.1:1'\n"+
		"[proxy.pool.%s]\nenabled = true\n%s\n", name, table, keys)
}

func TestBadBreakersAndOutliersFailAtLoad(t *testing.T) {
	for keys, want := range map[string]string{
		`trip_expression = "eror_ratio > 0.5"`: `did you mean "error_ratio"?`,
		`trip_expression = "error_ratio >"`:    `:6:`,
		`trip_expression = "p99_latency"`:      `expected bool`,
		`error_ratio_threshold = 50`:           `from 0 to 1`,
		`error_ratio_threshold = 0`:            `nothing would open`,
		`error_window = "0s"`:                  `at least 1ms`,
		`response_code = 200`:                  `400 to 599`,
		`fallback_mode = "pool"`:               `fallback_pool_id`,
		`fallback_pool_id = "elsewhere"`:       `nothing has this name`,
	} {
		wantProblem(t, poolWith("a", "circuit_breaker", keys), want)
	}
	for keys, want := range map[string]string{
		`max_ejection_percent = 101`:     `0 to 100`,
		`consecutive_5xx = -1`:           `consecutive_5xx`,
		`success_rate_stdev_factor = -1`: `success_rate_stdev_factor`,
		`interval = "0s"`:                `at least 1ms`,
		`base_ejection_time = "1h"`:      `at least base_ejection_time`,
	} {
		wantProblem(t, poolWith("a", "outlier_detection", keys), want)
	}
}

func TestFallbacksMayFormAChainButNoCycle(t *testing.T) {
	falls := func(from, to string) string {
		return poolWith(from, "circuit_breaker", "fallback_mode = 'pool'\nfallback_pool_id = '"+to+"'")
	}
	mustParse(t, falls("a", "b")+falls("b", "c")+poolWith("c", "circuit_breaker", ""))
	wantProblem(t, falls("a", "b")+falls("b", "b"), "cycle, b -> b")
	if _, _, err := parseText(falls("a", "b") + falls("b", "c") + falls("c", "a")); err == nil {
		t.Error("a cycle of three pools was accepted")
	}
}
