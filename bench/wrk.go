package main

import (
	"context"
	"fmt"
	"os"
	"strings"
	"time"
)

// wrkScript prints wrk's totals unrounded. It has no hook that runs for each request, since that
// would slow the load down.
const wrkScript = `done = function(summary, latency)
	local e = summary.errors
	io.write(string.format("totals: %d %d %d %d %d %d\n",
		summary.requests, summary.bytes, summary.duration, latency:percentile(99),
		e.connect + e.read + e.write + e.timeout, e.status))
end
`

// browse is the usual load: 64 connections that ask for apiPath as a browser would.
func browse(ctx context.Context, t *trial, d time.Duration) (work, error) {
	return t.wrk(ctx, d, t.url(apiPath), browserHeaders()...)
}

func browserHeaders() []string {
	return []string{
		"User-Agent: Mozilla/5.0 (X11; Linux x86_64; rv:128.0) Gecko/20100101 Firefox/128.0",
		"Accept: application/json, text/plain, */*",
		"Accept-Language: en-US,en;q=0.5",
		"Accept-Encoding: gzip, deflate, br",
		"Cookie: session=3f9a1c07d2b84e65a0c1; theme=dark",
	}
}

// wrk keeps 64 connections to url busy for d.
func (t *trial) wrk(
	ctx context.Context, d time.Duration, url string, headers ...string,
) (work, error) {
	args := []string{
		"wrk", "--threads", "1", "--connections", "64", "--timeout", "10s",
		"--duration", fmt.Sprintf("%.0fs", d.Seconds()), "--script", "totals.lua",
	}
	for _, header := range headers {
		args = append(args, "--header", header)
	}
	p, err := t.startTool(command{
		args:  append(args, url),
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

// startTool runs c on the load's core.
func (t *trial) startTool(c command) (*process, error) {
	dir, err := os.MkdirTemp(t.dir, "tool-")
	if err != nil {
		return nil, err
	}
	p, err := start(c, dir, t.loadCPUs)
	t.tool.Store(p)
	return p, err
}

// parseWrk reads the line that wrkScript prints, and refuses a run in which anything failed.
func parseWrk(out string) (work, error) {
	var w work
	var elapsed, p99, socketErrors, badStatuses int64
	_, totals, _ := strings.Cut(out, "totals:")
	_, err := fmt.Sscan(totals, &w.requests, &w.bytes, &elapsed, &p99, &socketErrors, &badStatuses)
	switch {
	case err != nil:
		return work{}, fmt.Errorf("wrk printed no totals: %w\n%s", err, out)
	case socketErrors > 0 || badStatuses > 0:
		return work{}, fmt.Errorf("%d socket errors and %d error statuses in %d requests",
			socketErrors, badStatuses, w.requests)
	case w.requests == 0:
		return work{}, fmt.Errorf("no request was answered\n%s", out)
	}
	w.elapsed = time.Duration(elapsed) * time.Microsecond
	w.p99 = time.Duration(p99) * time.Microsecond
	return w, nil
}
