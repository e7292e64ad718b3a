package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"strconv"
	"strings"
	"time"
)

const clusterConfig = `[service]
listen = '${LISTEN}'
data_dir = %q
[cluster]
cluster_key = '` + benchKey + `'
%s
[telemetry]
traffic_log = 'off'
[[proxy.mapping]]
service = 'http://${ORIGIN}'
rate_limit = '10000000/s'
`

// clusterScenarios measures what a node pays for being in a cluster, and what it asks of Redis.
func clusterScenarios() []scenario {
	var redis redisServer
	commands := metric{"Redis commands/s", 1, func(s sample) float64 {
		return float64(s.commands) / s.elapsed.Seconds()
	}}
	return []scenario{{
		name:       "cluster",
		title:      "a rate-limited route, alone and on Redis; 64 connections, no log",
		contenders: []contender{redis.node("single", false), redis.node("cluster", true)},
		baseline:   "single",
		metrics:    requestMetrics(),
		targets:    []target{{contender: "cluster", metric: cpuPerRequest(), atMost: 1.05, against: "single"}},
		origins:    redis.start,
		before:     redis.checkNode,
		load:       browse,
	}, {
		name:       "redis",
		title:      "one node's commands, with those inside scripts, at 100 requests a second and at full speed",
		contenders: []contender{redis.node("slow", true), redis.node("fast", true)},
		baseline:   "slow",
		metrics:    []metric{requestRate(), commands},
		targets:    []target{{contender: "fast", metric: commands, atMost: 2, against: "slow"}},
		alone:      true,
		once:       5 * time.Second,
		origins:    redis.start,
		before:     redis.checkNode,
		load:       redis.countCommands,
	}}
}

// A redisServer runs on the load's core.
type redisServer struct{ addr string }

// start starts Redis and an origin, and returns the origin's address.
func (r *redisServer) start(ctx context.Context, l *lab) (origins []string, err error) {
	if r.addr, err = freeAddr(ctx); err != nil {
		return nil, err
	}
	host, port, _ := net.SplitHostPort(r.addr)
	args := []string{"redis-server", "--bind", host, "--port", port, "--save", ""}
	p, err := serve(ctx, command{args: args}, l.root, l.loadCPUs, r.addr)
	if err != nil {
		return nil, fmt.Errorf("redis: %w", err)
	}
	l.onClose(p.stop)
	return apiOrigin(ctx, l)
}

func (r *redisServer) node(name string, clustered bool) contender {
	return contender{name: name, ours: true, command: func(t *trial) command {
		setting := ""
		if clustered {
			setting = "redis = 'redis://" + r.addr + "'"
		}
		return gateway(name, fmt.Sprintf(clusterConfig, t.dir+"/data", setting)).command(t)
	}}
}

// checkNode fails if a node does not share its limit, which would make it look cheap.
func (r *redisServer) checkNode(ctx context.Context, t *trial) error {
	if _, err := get(ctx, t.url(apiPath)); err != nil || t.name == "single" {
		return err
	}
	for range 100 {
		found, err := r.ask(ctx, "KEYS *limit*", "*")
		if found > 0 || err != nil {
			return err
		}
		time.Sleep(50 * time.Millisecond)
	}
	return errors.New("the rate limit never reached Redis")
}

func (r *redisServer) countCommands(ctx context.Context, t *trial, d time.Duration) (work, error) {
	const question, label = "INFO stats", "total_commands_processed:"
	load := browse
	if t.name == "slow" {
		load = steadily(100, 1)
	}
	before, beforeErr := r.ask(ctx, question, label)
	done, err := load(ctx, t, d)
	after, afterErr := r.ask(ctx, question, label)
	done.commands = after - before - 1 // the first question counts too
	return done, errors.Join(beforeErr, err, afterErr)
}

// ask returns the number that follows label in Redis's answer to a command.
func (r *redisServer) ask(ctx context.Context, command, label string) (int64, error) {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", r.addr)
	if err != nil {
		return 0, err
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(5 * time.Second))
	if _, err := io.WriteString(conn, command+"\r\n"); err != nil {
		return 0, err
	}
	lines := bufio.NewScanner(conn)
	for lines.Scan() {
		if number, ok := strings.CutPrefix(lines.Text(), label); ok {
			return strconv.ParseInt(number, 10, 64)
		}
	}
	return 0, errors.Join(fmt.Errorf("redis: no %q in the answer to %s", label, command), lines.Err())
}
