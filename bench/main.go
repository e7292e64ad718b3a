// Bench measures cwproxy beside nginx, HAProxy and Caddy, and says whether it meets its targets.
//
// Usage:
//
//	go run ./bench [flags] [scenario...]
//
// A scenario names its contenders, their origins and a load. Every round gives each contender one
// trial: a fresh process, alone on its core. docs/performance.md describes the method.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"
)

// options is the command line.
type options struct {
	rounds    int
	duration  time.Duration
	binary    string
	perf      bool
	unpinned  bool
	scenarios []scenario // reduced to the contenders that -only names
}

func main() {
	// With SIGPIPE here, a reader that leaves early ends the run through the usual clean-up.
	ctx, stop := signal.NotifyContext(context.Background(),
		os.Interrupt, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGPIPE)
	err := run(ctx, os.Args[1:])
	if ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	stop()
	if err != nil && !errors.Is(err, flag.ErrHelp) {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, args []string) error {
	if addr := os.Getenv(slowOriginVariable); addr != "" {
		return serveSlowly(ctx, addr)
	}
	opts, err := parseOptions(args, os.Stderr)
	if err != nil {
		return err
	}
	m, err := prepareMachine(ctx, opts)
	if err != nil {
		return err
	}
	fmt.Println(m.describe(ctx))
	for _, s := range opts.scenarios {
		if err := runScenario(ctx, m, s, opts); err != nil {
			return fmt.Errorf("%s: %w", s.name, err)
		}
	}
	return nil
}

func parseOptions(args []string, usage io.Writer) (options, error) {
	var opts options
	flags := flag.NewFlagSet("bench", flag.ContinueOnError)
	flags.SetOutput(usage)
	flags.IntVar(&opts.rounds, "rounds", 5, "trials for each contender")
	flags.DurationVar(&opts.duration, "duration", 2*time.Second, "of a trial, in whole seconds")
	flags.StringVar(&opts.binary, "binary", "", "measure this cwproxy instead of building one")
	others := flags.String("also", "", "more cwproxy binaries to compare, such as ./old,./new")
	flags.BoolVar(&opts.perf, "perf", false, "profile cwproxy in an extra trial")
	flags.BoolVar(&opts.unpinned, "unpinned", false, "let the proxy, the load and the origin share two cores")
	only := flags.String("only", "", "run only these contenders, such as cwproxy,nginx")
	flags.Usage = func() {
		fmt.Fprintln(usage, "Usage: go run ./bench [flags] [scenario...]")
		flags.PrintDefaults()
		fmt.Fprintln(usage, "Scenarios:")
		for _, s := range scenarios() {
			fmt.Fprintf(usage, "  %-10s %s\n", s.name, s.title)
		}
	}
	if err := flags.Parse(args); err != nil {
		return opts, err
	}
	if opts.rounds < 1 {
		return opts, fmt.Errorf("-rounds %d: want 1 or more", opts.rounds)
	}
	if opts.duration < time.Second || opts.duration%time.Second != 0 {
		return opts, fmt.Errorf("-duration %v: want whole seconds, such as 3s", opts.duration)
	}
	var err error
	opts.scenarios, err = pickScenarios(flags.Args())
	if err == nil && *only != "" {
		names := strings.Split(strings.ReplaceAll(*only, " ", ""), ",")
		opts.scenarios, err = pickContenders(opts.scenarios, names)
	}
	if *others != "" {
		addBuilds(opts.scenarios, strings.Split(*others, ","))
	}
	return opts, err
}

// addBuilds enters each binary beside each scenario's first cwproxy, under its file's name.
func addBuilds(all []scenario, binaries []string) {
	for i, s := range all {
		first := slices.IndexFunc(s.contenders, func(c contender) bool { return c.ours })
		if first < 0 {
			continue
		}
		for _, binary := range binaries {
			path, _ := filepath.Abs(binary)
			all[i].contenders = append(all[i].contenders, contender{
				name: filepath.Base(binary),
				command: func(t *trial) command {
					c := s.contenders[first].command(t)
					c.args[0] = path
					return c
				},
			})
		}
	}
}

// pickScenarios returns the named scenarios, or all of them for no names.
func pickScenarios(names []string) ([]scenario, error) {
	all := scenarios()
	if len(names) == 0 {
		return all, nil
	}
	var known []string
	for _, s := range all {
		known = append(known, s.name)
	}
	var picked []scenario
	for _, name := range names {
		i := slices.Index(known, name)
		if i < 0 {
			return nil, fmt.Errorf("unknown scenario %q; after the flags, name any of: %s",
				name, strings.Join(known, ", "))
		}
		picked = append(picked, all[i])
	}
	return picked, nil
}

// pickContenders keeps the named contenders, and the scenarios that still have one.
func pickContenders(all []scenario, names []string) ([]scenario, error) {
	var picked []scenario
	var known []string
	for _, s := range all {
		var kept []contender
		for _, c := range s.contenders {
			known = append(known, c.name)
			if slices.Contains(names, c.name) {
				kept = append(kept, c)
			}
		}
		if len(kept) > 0 {
			s.contenders = kept
			picked = append(picked, s)
		}
	}
	slices.Sort(known)
	for _, name := range names {
		if !slices.Contains(known, name) {
			return nil, fmt.Errorf("-only: unknown contender %q; these scenarios have: %s",
				name, strings.Join(slices.Compact(known), ", "))
		}
	}
	return picked, nil
}
