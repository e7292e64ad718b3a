package main

import (
	"fmt"
	"io"
	"strings"
	"testing"
	"time"
)

// shortest is the least duration in which every protocol surely has its turn.
const shortest = 10 * time.Second

type options struct {
	duration time.Duration
	binary   string
	seed     uint64
	rate     int
}

// soak runs the whole course, writes a report to out, and fails tb for each breach.
func soak(tb testing.TB, opts options, out io.Writer) {
	fmt.Fprintf(out, "soak: %v at up to %d exchanges a second, seed %d\n", opts.duration, opts.rate, opts.seed)
	book := newLedger()
	defer func() { // also if the run ends early
		for _, breach := range book.listBreaches() {
			tb.Error("breach: " + breach)
		}
	}()
	r := newRig(tb, opts.binary, book)
	traffic := newLoad(r, opts)

	traffic.during(func() {
		r.sleep(time.Second)
		r.reload()
		r.sleep(min(opts.duration/15, 30*time.Second))
	})
	baseline := r.baseline()

	book.beginCount()
	steps := plan(r.tracks(), opts.seed, opts.duration)
	traffic.during(func() { steps = r.follow(steps, opts.duration) })
	loaded := r.measure()
	final := r.settle(baseline)
	if over := final.excess(baseline); len(over) > 0 {
		tb.Errorf("breach: not back at the baseline: %s", strings.Join(over, ", "))
		tb.Logf("goroutines:\n%s", r.admin.Get("/debug/pprof/goroutine?debug=1"))
		tb.Logf("heap:\n%s", r.admin.Get("/debug/pprof/heap?debug=1"))
	}

	if code := r.proxy.Stop(); code != 0 {
		book.breach("exit code %d after SIGTERM", code)
	}
	lines, events := r.stdout.finish(), r.cloud.Count(logGroup)
	if lines == 0 || events == 0 {
		book.breach("a log sink got nothing")
	}
	for _, violation := range r.cloud.Violations() {
		book.breach("CloudWatch would refuse this: %s", violation)
	}
	book.requireSuccesses(lanes())

	book.print(out)
	fmt.Fprintf(out, "faults: %s\n", summarize(steps))
	fmt.Fprintf(out, "log entries: %d on stdout, %d in CloudWatch, %.0f dropped in stalls\n",
		lines, events, final.dropped)
	fmt.Fprintf(out, "baseline:   %v\nload ended: %v\nat rest:    %v\n", baseline, loaded, final)
}
