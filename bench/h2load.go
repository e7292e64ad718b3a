package main

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"
)

// h2load keeps 64 streams to url busy for d, on 16 connections.
func (t *trial) h2load(ctx context.Context, d time.Duration, url string, headers ...string) (work, error) {
	const logFile = "requests.tsv"
	args := []string{
		"h2load", "--clients", "16", "--max-concurrent-streams", "4", "--log-file", logFile,
		"--duration", fmt.Sprintf("%.0f", d.Seconds()),
	}
	for _, header := range headers {
		args = append(args, "--header", header)
	}
	p, err := t.startTool(command{args: append(args, url)})
	if err != nil {
		return work{}, err
	}
	out, err := p.wait(ctx)
	if err != nil {
		return work{}, err
	}
	log, err := os.ReadFile(filepath.Join(p.dir, logFile))
	if err != nil {
		return work{}, err
	}
	w, err := parseH2load(string(out), string(log))
	w.elapsed = d
	return w, err
}

// parseH2load reads h2load's summary and its log, whose third column is each request's time. It
// refuses a run in which anything failed, or which fell back to HTTP/1.1.
func parseH2load(summary, log string) (work, error) {
	if !strings.Contains(summary, "Application protocol: h2\n") ||
		!strings.Contains(summary, " 0 failed, 0 errored, 0 timeout") ||
		!strings.Contains(summary, " 0 3xx, 0 4xx, 0 5xx") || log == "" {
		return work{}, fmt.Errorf("not every request was answered over HTTP/2\n%s", summary)
	}
	var times []time.Duration
	for line := range strings.Lines(log) {
		micros, err := strconv.Atoi(strings.TrimSpace(line[strings.LastIndexByte(line, '\t')+1:]))
		if err != nil {
			return work{}, fmt.Errorf("h2load's log: %w", err)
		}
		times = append(times, time.Duration(micros)*time.Microsecond)
	}
	slices.Sort(times)
	return work{requests: int64(len(times)), p99: times[len(times)*99/100]}, nil
}
