package main

import (
	"context"
	"fmt"
	"os"
	"slices"
	"time"
)

// scenarios lists every scenario, in the order of a full run.
func scenarios() []scenario {
	return slices.Concat(
		[]scenario{
			plainScenario(), logScenario(), latencyScenario(), routesScenario(),
			downloadScenario(), uploadScenario(),
			cloudwatchScenario(), outageScenario(),
			tlsScenario(), http2Scenario(),
		},
		poolScenarios(),
		hedgeScenarios(),
		authScenarios(),
		cacheScenarios(),
		gzipScenarios(),
		rewriteScenarios(),
		fastCGIScenarios(),
		ssoScenarios(),
		clusterScenarios(),
		wafScenarios(),
		protectionScenarios(),
		connectionScenarios(),
		overloadScenarios(),
		tracingScenarios(),
		catalogueScenarios(),
	)
}

// A scenario is one comparison: the same load through several proxies to the same origins.
type scenario struct {
	name       string
	title      string
	contenders []contender
	baseline   string   // the contender that the table's ratios refer to, if it has any
	metrics    []metric // the table's columns
	targets    []target
	// alone runs the contenders one after another, for a load that cannot be paused: one that is
	// not a program started by startTool, or one in which timing matters.
	alone bool
	// step, if set, has the contenders take turns by running the load for that long at a time. It
	// is for the loads of a client, which keeps its connections in between.
	step time.Duration
	// once, if set, is the length of the scenario's only round, whatever the flags say.
	once time.Duration

	// origins starts whatever stands behind the proxies, and returns the backends' addresses.
	origins func(context.Context, *lab) ([]string, error)
	// load drives the proxy for about the given time. Any failed request is an error.
	load func(context.Context, *trial, time.Duration) (work, error)
	// before, if set, checks the proxy once it listens.
	before func(context.Context, *trial) error
	// after, if set, checks what the proxy left behind once it has exited.
	after func(context.Context, *trial) error
}

// A contender is a proxy with its configuration.
type contender struct {
	name    string
	ours    bool // runs the cwproxy binary
	command func(*trial) command
}

// named returns c under another name.
func (c contender) named(name string) contender {
	c.name = name
	return c
}

// work is what one run of a load got done.
type work struct {
	requests int64
	bytes    int64
	commands int64 // that Redis ran meanwhile, where a scenario counts them
	elapsed  time.Duration
	p99      time.Duration

	signature time.Duration // CPU time of an Ed25519 signature meanwhile, where a scenario times it

	// Only a client's loads have these.
	p50       time.Duration
	latencies []time.Duration // of the 200s, which alone count as requests
	refused   int64           // with 503
	unsent    int64
	dials     int64 // connections that the proxy opened to the origin, where a scenario counts them
}

// runScenario runs the rounds of s and prints its report.
func runScenario(ctx context.Context, m *machine, s scenario, opts options) error {
	l, err := newLab(m)
	if err != nil {
		return err
	}
	defer l.close()
	if l.origins, err = s.origins(ctx, l); err != nil {
		return err
	}

	fmt.Printf("\n%s: %s\n", s.name, s.title)
	if s.once > 0 {
		opts.rounds, opts.duration = 1, s.once
	}
	if opts.rounds == 1 {
		fmt.Printf("One round of %v.\n", opts.duration)
	} else {
		fmt.Printf("Medians of %d rounds of %v; ± is half the range.\n", opts.rounds, opts.duration)
	}
	res := results{}
	for round := range opts.rounds {
		fmt.Fprintf(os.Stderr, "round %d of %d\n", round+1, opts.rounds)
		order := rotated(s.contenders, round)
		samples, err := runRound(ctx, l, s, order, opts.duration)
		if err != nil {
			return fmt.Errorf("round %d: %w", round+1, err)
		}
		for i, c := range order {
			res[c.name] = append(res[c.name], samples[i])
		}
	}
	fmt.Print(report(s, res))

	for _, c := range s.contenders {
		if opts.perf && c.ours {
			if err := profile(ctx, l, s, c, opts.duration); err != nil {
				return fmt.Errorf("profile of %s: %w", c.name, err)
			}
		}
	}
	return nil
}

// rotated returns the order for a round, so that no contender always goes first.
func rotated(all []contender, round int) []contender {
	order := make([]contender, len(all))
	for i := range order {
		order[i] = all[(i+round)%len(all)]
	}
	return order
}
