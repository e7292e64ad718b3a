package main

import (
	"context"
	"fmt"
	"path/filepath"
	"time"

	"github.com/awsutils/cwproxy/internal/telemetry/cloudwatch/cloudwatchtest"
)

const (
	outageLength  = time.Minute
	outageRate    = 1000 // requests a second
	outageClients = 10
	drainTimeout  = time.Minute

	spooling = "cwproxy-spool"
)

// A cloud is a stand-in for CloudWatch Logs on the load's core. Each trial has a group of its own.
type cloud struct {
	cloudwatchtest.Server
	addr string
}

// cloudwatchScenario measures the log scenario with every entry also delivered.
func cloudwatchScenario() scenario {
	c := new(cloud)
	c.CountOnly = true
	return scenario{
		name:  "cloudwatch",
		title: "64 connections, an 80-byte JSON answer, every entry logged and sent to CloudWatch",
		contenders: []contender{
			c.contender("cwproxy"),
			nginx(nginxOptions{http: nginxJSONLog, server: "access_log " + stdoutFile + " entry;"}),
			c.contender(spooling),
		},
		baseline: "nginx",
		metrics:  requestMetrics(),
		targets: []target{
			{contender: "cwproxy", metric: cpuPerRequest(), atMost: 1.6, against: "nginx"},
		},
		origins: c.origins,
		before:  checkAPI,
		load:    browse,
		after: func(_ context.Context, t *trial) error {
			if t.name == "nginx" {
				return nil
			}
			return c.checkAllArrived(t)
		},
	}
}

// outageScenario measures memory while CloudWatch is down and while the backlog drains.
func outageScenario() scenario {
	c := new(cloud)
	return scenario{
		name:       "outage",
		title:      "1,000 requests a second while CloudWatch is down, in a single round of 60 s",
		contenders: []contender{c.contender("cwproxy"), c.contender(spooling)},
		alone:      true,
		once:       outageLength,
		baseline:   "cwproxy",
		metrics:    []metric{requestRate(), p99Latency(), peakMemory()},
		targets: []target{
			{contender: "cwproxy", metric: peakMemory(), atMost: 100},
			{contender: spooling, metric: peakMemory(), atMost: 100},
		},
		origins: c.origins,
		before:  checkAPI,
		load:    c.outage,
		after: func(_ context.Context, t *trial) error {
			if t.name != spooling {
				return nil
			}
			return c.checkAllArrived(t)
		},
	}
}

func (c *cloud) origins(ctx context.Context, l *lab) (_ []string, err error) {
	if c.addr, err = l.startHandler(ctx, c); err != nil {
		return nil, err
	}
	return apiOrigin(ctx, l)
}

func (c *cloud) contender(name string) contender {
	return contender{name: name, ours: true, command: func(t *trial) command {
		env := []string{"TRAFFIC_LOG=full", "LOG_GROUP_NAME=" + logGroup(t)}
		for variable, value := range cloudwatchtest.Env("http://" + c.addr) {
			env = append(env, variable+"="+value)
		}
		if name == spooling {
			env = append(env, "LOG_SPOOL_DIR="+filepath.Join(t.dir, "spool"))
		}
		return cwproxy(name, env...).command(t)
	}}
}

func logGroup(t *trial) string { return filepath.Base(t.dir) }

// checkAllArrived wants an event for each request, and for each entry on standard output.
func (c *cloud) checkAllArrived(t *trial) error {
	if broken := c.Violations(); len(broken) > 0 {
		return fmt.Errorf("CloudWatch would refuse a call: %s", broken[0])
	}
	logged, err := countLines(filepath.Join(t.dir, stdoutFile), `"_t":"TRAFFIC"`)
	if got, want := int64(c.Count(logGroup(t))), max(logged, t.requests); err == nil && got != want {
		return fmt.Errorf("CloudWatch has %d events for %d requests", got, want)
	}
	return err
}

// outage runs a steady load while every call fails. With a spool, it then waits for the backlog.
func (c *cloud) outage(ctx context.Context, t *trial, d time.Duration) (work, error) {
	steadyLoad := steadily(outageRate, outageClients)
	if d <= warmUp {
		return steadyLoad(ctx, t, d)
	}
	c.Fail("", cloudwatchtest.Unavailable())
	w, err := steadyLoad(ctx, t, d)
	c.Fail("", cloudwatchtest.Fault{})
	if err != nil || t.name != spooling {
		return w, err
	}
	ctx, cancel := context.WithTimeout(ctx, drainTimeout)
	defer cancel()
	for int64(c.Count(logGroup(t))) < t.requests+w.requests {
		if ctx.Err() != nil {
			return w, fmt.Errorf("waiting for the spool to drain: %w", ctx.Err())
		}
		time.Sleep(settle)
	}
	return w, nil
}
