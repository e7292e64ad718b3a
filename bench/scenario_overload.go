package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

const (
	crowd    = 5000 // connections
	capacity = 50   // requests that the slow origin serves at once
	slowness = 20 * time.Millisecond
)

func overloadScenarios() []scenario {
	ours := cwproxy("cwproxy", "TRAFFIC_LOG=off")
	against := func(name, title string, load func(context.Context, *trial, time.Duration) (work, error)) scenario {
		return scenario{
			name: name, title: title, contenders: []contender{ours, roomyNginx()}, baseline: "nginx",
			metrics: requestMetrics(), origins: apiOrigin, before: checkAPI, load: load,
		}
	}
	stalled := against("stalled", "64 connections beside 5,000 that stall within a head", browseAmongStalled)
	stalled.alone = true
	idle := against("idle", "start-up, and 64 connections beside 5,000 idle ones", browseAmongIdle)
	idle.alone, idle.before = true, timeStart
	many := against("crowd", "5,000 busy connections", browseInCrowd)
	many.alone, many.origins, many.before = true, crowdOrigin, nil
	fresh := against("connect", "a new connection for each request",
		func(ctx context.Context, t *trial, d time.Duration) (work, error) {
			return t.wrk(ctx, d, t.url(apiPath), append(browserHeaders(), "Connection: close")...)
		})
	return []scenario{stalled, idle, many, fresh, {
		name: "overload", title: "three times what the origin can serve; only 200s count as requests",
		contenders: []contender{cwproxy("cwproxy", "TRAFFIC_LOG=off", "PROXY_MAX_IN_FLIGHT="+strconv.Itoa(capacity))},
		baseline:   "cwproxy", metrics: requestMetrics(), alone: true, origins: limitedOrigin, load: offerTooMuch,
	}, {
		name: "gate", title: "the cost of max_in_flight and min_body_rate when they are not reached",
		contenders: []contender{
			ours, cwproxy("limited", "TRAFFIC_LOG=off", "PROXY_MAX_IN_FLIGHT=1000", "CLIENT_MIN_BODY_RATE=500"),
		},
		baseline: "cwproxy", metrics: requestMetrics(), origins: apiOrigin, before: checkAPI, load: browse,
	}}
}

// roomyNginx has room for the crowd, and for a backend connection each.
func roomyNginx() contender {
	usual := nginx(nginxOptions{listen: "backlog=4096"})
	return contender{name: usual.name, command: func(t *trial) command {
		c := usual.command(t)
		c.files["nginx.conf"] = "worker_rlimit_nofile 12000;\n" + strings.Replace(c.files["nginx.conf"],
			"worker_connections 1000;", "worker_connections 12000;", 1)
		return c
	}}
}

func browseInCrowd(ctx context.Context, t *trial, d time.Duration) (work, error) {
	p, err := t.startTool(command{
		args: []string{
			"wrk", "--threads", "1", "--connections", strconv.Itoa(crowd), "--timeout", "10s",
			"--duration", fmt.Sprintf("%.0fs", d.Seconds()), "--script", "totals.lua", t.url(apiPath),
		},
		files: map[string]string{"totals.lua": wrkScript},
	})
	if err != nil {
		return work{}, err
	}
	out, err := p.wait(ctx)
	if err != nil {
		return work{}, err
	}
	return parseWrk(string(out))
}

// timeStart starts the proxy anew, and prints how long it takes to answer its first request.
func timeStart(ctx context.Context, t *trial) error {
	c := cwproxy("cwproxy", "TRAFFIC_LOG=off")
	if t.name == "nginx" {
		c = roomyNginx()
	}
	t.proxy.stop()
	launch, began := c.command(t), time.Now()
	p, err := start(launch, t.dir, t.proxyCPU)
	if err != nil {
		return err
	}
	t.proxy = p
	for checkAPI(ctx, t) != nil && time.Since(began) < startTimeout {
		time.Sleep(time.Millisecond)
	}
	fmt.Printf("%s: first answer after %v\n", t.name, time.Since(began).Round(time.Millisecond))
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
		fmt.Printf("%s: %d bytes a connection\n", t.name, (held-t.restMemory)/crowd)
	}
	return browse(ctx, t, d)
}

// crowdOrigin, unlike the usual one, takes any number of connections.
func crowdOrigin(ctx context.Context, l *lab) ([]string, error) {
	addr, err := l.startHandler(ctx, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, "ok")
	}))
	return []string{addr}, err
}

func limitedOrigin(ctx context.Context, l *lab) ([]string, error) {
	workers := make(chan struct{}, capacity)
	addr, err := l.startHandler(ctx, http.HandlerFunc(func(http.ResponseWriter, *http.Request) {
		workers <- struct{}{}
		time.Sleep(slowness)
		<-workers
	}))
	return []string{addr}, err
}

// offerTooMuch sends at a fixed rate, whatever comes back. Every request must get 200 or 503, and
// the first one afterwards 200.
func offerTooMuch(ctx context.Context, t *trial, d time.Duration) (work, error) {
	client := &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: crowd}, Timeout: 10 * time.Second}
	defer client.CloseIdleConnections()
	var served, shed, offered atomic.Int64
	ask := func() {
		offered.Add(1)
		req, _ := http.NewRequestWithContext(ctx, http.MethodGet, t.url(apiPath), nil) // a sound URL
		if resp, err := client.Do(req); err == nil {
			_, _ = io.Copy(io.Discard, resp.Body)
			_ = resp.Body.Close()
			switch resp.StatusCode {
			case http.StatusOK:
				served.Add(1)
			case http.StatusServiceUnavailable:
				shed.Add(1)
			}
		}
	}
	var asking sync.WaitGroup
	began := time.Now()
	for due := time.Duration(0); due < d; due += slowness / (3 * capacity) {
		time.Sleep(due - time.Since(began))
		asking.Go(ask)
	}
	asking.Wait()
	done := work{requests: served.Load(), elapsed: time.Since(began)}
	fmt.Printf("%d offered, %d served, %d answered 503\n", offered.Load(), done.requests, shed.Load())
	if ask(); served.Load() == done.requests || served.Load()+shed.Load() != offered.Load() {
		return done, errors.New("a request went unanswered, or the proxy did not recover at once")
	}
	return done, nil
}
