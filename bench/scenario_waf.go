package main

// wafScenarios measures what the WAF costs when it is on. It has no target.
func wafScenarios() []scenario {
	const config = "[service]\nlisten = '${LISTEN}'\n[telemetry]\ntraffic_log = 'off'\n" +
		"[[proxy.mapping]]\nservice = 'http://${ORIGIN}'\nrewrite_host = false\n"
	return []scenario{{
		name:  "waf",
		title: "the Core Rule Set at level 1, blocking, against no WAF; 64 connections, no log",
		contenders: []contender{
			gateway("cwproxy", config+"waf.mode = 'block'\n"), gateway("cwproxy-off", config),
		},
		baseline: "cwproxy-off",
		metrics:  requestMetrics(),
		origins:  apiOrigin,
		before:   checkAPI,
		load:     browse,
	}}
}
