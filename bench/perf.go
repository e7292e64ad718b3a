package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"time"
)

const (
	topSymbols = 50
	// perfAttach is time for perf to attach, or to fail, before the load starts.
	perfAttach = 500 * time.Millisecond
)

// profile records c in a trial of its own, because sampling costs the proxy CPU time, and prints
// where the time went. The recording stays, with call stacks, for a closer look.
func profile(ctx context.Context, l *lab, s scenario, c contender, d time.Duration) error {
	file, err := cachePath(ctx, s.name+"-"+c.name+".perf")
	if err != nil {
		return err
	}
	if err := os.Remove(file); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if _, err := runTrial(ctx, l, s, c, d, file); err != nil {
		return err
	}
	fmt.Printf("\nProfile of %s; see more with: perf report -i %s\n", c.name, file)
	for _, key := range []string{"dso", "symbol"} {
		out, err := output(exec.CommandContext(ctx, "perf", "report", "--input", file,
			"--stdio", "--no-children", "--call-graph", "none", "--sort", key))
		if err != nil {
			return err
		}
		fmt.Printf("\n%s", topRows(out, topSymbols))
	}
	return nil
}

// record samples the proxy into file until the returned process is stopped. It uses a timer,
// since most virtual machines have no hardware counters.
func (t *trial) record(file string) (*process, error) {
	p, err := t.startTool(command{args: []string{
		"perf", "record", "--event", "cpu-clock", "--freq", "4999", "-g", "--no-buildid-cache",
		"--pid", strconv.Itoa(t.proxy.pid), "--output", file,
	}})
	if err != nil {
		return nil, err
	}
	select {
	case <-p.exited:
		return nil, p.explain(errors.New("perf could not record"))
	case <-time.After(perfAttach):
		return p, nil
	}
}

// topRows returns the first n rows of a perf report, without comments and empty columns.
func topRows(report string, n int) string {
	var rows strings.Builder
	for line := range strings.Lines(report) {
		if line = strings.TrimRight(line, " -\n"); n > 0 && line != "" && line[0] != '#' {
			rows.WriteString(line + "\n")
			n--
		}
	}
	return rows.String()
}
