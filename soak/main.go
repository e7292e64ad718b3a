// Soak drives the built cwproxy with mixed protocols while its backends, Redis, config and log
// sinks fail around it, and checks every answer and what the process holds afterwards.
// See docs/soak.md.
package main

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"syscall"
	"testing"
	"time"
)

func main() {
	var opts options
	flag.DurationVar(&opts.duration, "duration", 20*time.Minute, "how long the faults go on")
	flag.StringVar(&opts.binary, "binary", "", "the cwproxy to run (default: build ./cmd/cwproxy)")
	flag.Uint64Var(&opts.seed, "seed", rand.Uint64N(1e9), "decides the faults and the requests")
	flag.IntVar(&opts.rate, "rate", 300, "the most exchanges a second")
	flag.Parse()
	if flag.NArg() > 0 || opts.duration < shortest || opts.rate < 1 || opts.rate > 1e5 {
		fmt.Fprintf(os.Stderr, "soak takes only flags: a -duration from %v, a -rate from 1 to 100000\n", shortest)
		os.Exit(2)
	}

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	passed := standalone(ctx, func(tb testing.TB) {
		opts.binary = locate(tb, opts.binary)
		soak(tb, opts, os.Stdout)
	})
	stop()
	if !passed {
		fmt.Println("FAIL")
		os.Exit(1)
	}
	fmt.Println("PASS")
}

// locate returns the absolute path of the binary, which it builds if none is given.
func locate(tb testing.TB, binary string) string {
	if binary == "" {
		binary = filepath.Join(tb.TempDir(), "cwproxy")
		build := exec.Command("go", "build", "-o", binary, "github.com/awsutils/cwproxy/cmd/cwproxy")
		if out, err := build.CombinedOutput(); err != nil {
			tb.Fatalf("build cwproxy, which needs the repository or -binary: %v\n%s", err, out)
		}
	}
	binary, err := filepath.Abs(binary)
	if err != nil {
		tb.Fatal(err)
	}
	return binary
}
