package main

// plainScenario measures forwarding alone.
func plainScenario() scenario {
	return scenario{
		name:  "plain",
		title: "64 connections, an 80-byte JSON answer, no log",
		contenders: []contender{
			cwproxy("cwproxy", "TRAFFIC_LOG=off"),
			nginx(nginxOptions{}),
			haproxy(haproxyOptions{}),
			caddy(caddyOptions{}),
			cwproxy("cwproxy-std", "TRAFFIC_LOG=off", "HTTP_ENGINE=std"),
		},
		baseline: "nginx",
		metrics:  requestMetrics(),
		targets: []target{
			{contender: "cwproxy", metric: cpuPerRequest(), atMost: 0.9, against: "nginx"},
			{contender: "cwproxy", metric: cpuPerRequest(), atMost: 1, against: "haproxy"},
		},
		origins: apiOrigin,
		before:  checkAPI,
		load:    browse,
	}
}
