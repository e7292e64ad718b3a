package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"time"
)

const (
	crowd = 5000 // connections
	// crowdStep is long enough for each connection of the crowd to make more than one request.
	crowdStep = 500 * time.Millisecond
	// flatCost is the growth that still counts as flat.
	flatCost = 1.1
	// fewSuffix marks the contenders that have 64 connections in place of the crowd.
	fewSuffix = "-64"
)

// connectionScenarios measures what connections cost: stalled, idle, busy and new ones.
func connectionScenarios() []scenario {
	stalled := besideNginx("stalled", "64 connections beside 5,000 that stall within a head")
	stalled.alone, stalled.load = true, browseAmongStalled
	// CPU is left out here and in idle, since most of it goes on opening the crowd.
	stalled.metrics = []metric{requestRate(), p99Latency(), peakMemory(), connectionMemory()}

	idle := besideNginx("idle", "start-up, and 64 connections beside 5,000 idle ones")
	idle.alone, idle.before, idle.load = true, timeStart, browseAmongIdle
	idle.metrics = []metric{restMemory(), connectionMemory(), startTime(), requestRate()}
	idle.targets = []target{
		{contender: "cwproxy", metric: restMemory(), atMost: 16},
		{contender: "cwproxy", metric: connectionMemory(), atMost: 10},
		{contender: "cwproxy", metric: startTime(), atMost: 150},
	}

	fresh := besideNginx("connect", "a new connection for each request")
	fresh.targets = []target{{contender: "cwproxy", metric: cpuPerRequest(), atMost: 1.2, against: "nginx"}}
	fresh.load = func(ctx context.Context, t *trial, d time.Duration) (work, error) {
		return t.wrk(ctx, d, t.url(apiPath), append(browserHeaders(), "Connection: close")...)
	}
	return []scenario{stalled, idle, crowdScenario(), fresh}
}

// besideNginx returns a scenario that lacks only its load.
func besideNginx(name, title string) scenario {
	return scenario{
		name: name, title: title, baseline: "nginx", metrics: requestMetrics(),
		contenders: []contender{cwproxy("cwproxy", "TRAFFIC_LOG=off"), nginx(nginxOptions{roomy: true})},
		origins:    apiOrigin, before: checkAPI,
	}
}

// crowdScenario measures how the cost of a request grows with the number of busy connections. To
// keep set-up out of it, the clients connect before the warm-up, and both proxies may keep a
// backend connection for each. The column of dials shows whether that succeeded.
func crowdScenario() scenario {
	config := fmt.Sprintf(`[service]
listen = '${LISTEN}'
[telemetry]
traffic_log = 'off'
[[proxy.mapping]]
service = 'http://${ORIGIN}'
rewrite_host = false
[connection_pool.http]
max_idle = %d
`, crowd)
	peer := nginx(nginxOptions{roomy: true, keepalive: crowd})
	dials := metric{"dials/1,000 requests", 1, func(s sample) float64 {
		return 1000 * float64(s.dials) / float64(s.requests)
	}}
	return scenario{
		name:  "crowd",
		title: "5,000 busy connections against 64, all of them open beforehand; no log",
		contenders: []contender{
			gateway("cwproxy", config), peer,
			gateway("cwproxy"+fewSuffix, config), peer.named("nginx" + fewSuffix),
		},
		baseline: "nginx",
		metrics:  append(requestMetrics(), dials),
		targets: []target{
			{contender: "cwproxy", metric: cpuPerRequest(), atMost: flatCost, against: "cwproxy" + fewSuffix},
			{contender: "nginx", metric: cpuPerRequest(), against: "nginx" + fewSuffix, unjudged: true},
		},
		step: crowdStep,
		origins: func(ctx context.Context, l *lab) ([]string, error) {
			addr, err := l.startNginx(ctx, "", apiLocation("")+"location = /status { stub_status; }")
			return []string{addr}, err
		},
		before: checkAPI,
		load:   browseInCrowd,
	}
}

func browseInCrowd(ctx context.Context, t *trial, d time.Duration) (work, error) {
	conns := crowd
	if strings.HasSuffix(t.name, fewSuffix) {
		conns = 64
	}
	c, err := t.connect(ctx, conns)
	if err != nil {
		return work{}, err
	}
	before, beforeErr := countAccepts(ctx, t.origins[0])
	done, err := c.saturate(ctx, d)
	after, afterErr := countAccepts(ctx, t.origins[0])
	done.dials = after - before - 1 // the second question counts too
	return done, errors.Join(beforeErr, err, afterErr)
}

// countAccepts asks an nginx how many connections it has accepted.
func countAccepts(ctx context.Context, addr string) (n int64, err error) {
	status, err := get(ctx, "http://"+addr+"/status")
	if err != nil {
		return 0, err
	}
	_, counts, _ := strings.Cut(status, "accepts handled requests")
	if _, err := fmt.Sscan(counts, &n); err != nil {
		return 0, fmt.Errorf("the origin's status %q: %w", status, err)
	}
	return n, nil
}

// timeStart starts the proxy anew, and notes how long it takes to pass on its first answer.
func timeStart(ctx context.Context, t *trial) error {
	t.proxy.stop()
	launch, began := t.command(t), time.Now()
	p, err := start(launch, t.dir, t.proxyCPUs)
	if err != nil {
		return err
	}
	t.proxy = p
	for ctx.Err() == nil && time.Since(began) < startTimeout {
		if _, err := get(ctx, t.url(apiPath)); err == nil {
			break
		}
		time.Sleep(time.Millisecond)
	}
	t.startTime = time.Since(began)
	return checkAPI(ctx, t)
}

func browseAmongStalled(ctx context.Context, t *trial, d time.Duration) (work, error) {
	return browseAmong(ctx, t, d, "GET "+apiPath+" HTTP/1.1\r\nHost: bench\r\n")
}

func browseAmongIdle(ctx context.Context, t *trial, d time.Duration) (work, error) {
	return browseAmong(ctx, t, d, "GET "+apiPath+" HTTP/1.1\r\nHost: bench\r\n\r\n")
}

// browseAmong runs the usual load while a crowd of connections has sent text and no more.
func browseAmong(ctx context.Context, t *trial, d time.Duration, text string) (work, error) {
	for range crowd {
		conn, err := new(net.Dialer).DialContext(ctx, "tcp", t.addr)
		if err != nil {
			return work{}, err
		}
		defer conn.Close()
		_ = conn.SetDeadline(time.Now().Add(startTimeout))
		if _, err = io.WriteString(conn, text); err == nil && strings.HasSuffix(text, "\r\n\r\n") {
			_, err = conn.Read(make([]byte, 1024))
		}
		if err != nil {
			return work{}, err
		}
	}
	if t.requests == 0 { // later, the memory of an earlier load would count too
		time.Sleep(settle)
		held, err := t.proxy.memory()
		if err != nil {
			return work{}, err
		}
		t.connectionMemory = (held - t.restMemory) / crowd
	}
	return browse(ctx, t, d)
}
