package main

const latencyRate = 5000 // requests a second, which every contender sustains even on a slow host

// latencyScenario measures the delay through proxies that are all offered the same rate.
func latencyScenario() scenario {
	return scenario{
		name:  "latency",
		title: "5,000 requests a second on 64 connections, an 80-byte JSON answer, no log",
		contenders: []contender{
			cwproxy("cwproxy", "TRAFFIC_LOG=off"), nginx(nginxOptions{}), haproxy(haproxyOptions{}),
		},
		baseline: "nginx",
		metrics:  []metric{p50Latency(), p99Latency(), requestRate(), cpuPerRequest()},
		targets:  []target{{contender: "cwproxy", metric: p99Latency(), atMost: 1, against: "nginx"}},
		step:     turn,
		origins:  apiOrigin,
		before:   checkAPI,
		load:     steadily(latencyRate, 64),
	}
}
