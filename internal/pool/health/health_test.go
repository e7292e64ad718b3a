package health

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/url"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/leaktest"
	"github.com/awsutils/cwproxy/internal/transport"
)

func TestMain(m *testing.M) { leaktest.Main(m) }

func reach(t *testing.T, backend string, changes ...func(*transport.Options)) *transport.Transport {
	t.Helper()
	u, err := url.Parse(backend)
	if err != nil {
		t.Fatal(err)
	}
	opts := transport.Options{
		Link: config.Defaults[config.Link](), Connections: config.Defaults[config.Connections](),
	}
	for _, change := range changes {
		change(&opts)
	}
	way := transport.New(u, opts)
	t.Cleanup(way.Close)
	return way
}

func checkOf(kind config.CheckType) config.HealthCheck {
	check := config.Defaults[config.HealthCheck]()
	check.Type, check.Timeout = kind, 20*time.Second
	return check
}

func TestOnlyARunOfResultsChangesTheVerdict(t *testing.T) {
	for _, derived := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			const script = "--+--+---+-++-"
			p := &probe{
				check: checkOf(config.CheckTCP), log: slog.New(slog.DiscardHandler), healthy: true,
				watchers: map[*watcher]struct{}{},
			}
			p.check.Derived = derived
			var waits []time.Duration
			var marks []string
			p.add(&watcher{Target: Target{Mark: func(healthy bool) {
				marks = append(marks, fmt.Sprint(len(waits), healthy))
			}}})
			ctx, cancel := context.WithCancel(t.Context())
			defer cancel()
			last := time.Now()
			p.repeat(ctx, func() error {
				waits, last = append(waits, time.Since(last)), time.Now()
				if len(waits) > len(script) {
					cancel()
				} else if script[len(waits)-1] == '+' {
					return nil
				}
				return errors.New("down")
			})
			if want := []string{"0 true", "9 false", "13 true"}; !slices.Equal(marks, want) {
				t.Errorf("the verdicts were %q, want %q", marks, want)
			}
			least, most := slices.Min(waits[1:]), slices.Max(waits[1:])
			if least < 9*time.Second || most > 11*time.Second || least == most ||
				derived && waits[0] < 9*time.Second || !derived && waits[0] > time.Second {
				t.Errorf("the waits were %v", waits)
			}
		})
	}
}

func TestManyRoutesShareAFewChecks(t *testing.T) {
	c := NewChecker(slog.New(slog.DiscardHandler), nil)
	defer c.Close()
	way, check := reach(t, "http://127.0.0.1:1"), checkOf(config.CheckHTTP)
	check.Derived, check.Interval = true, time.Hour
	var stops []func()
	healthy := make([]bool, 10_000)
	watch := func(i int) {
		check.Path = fmt.Sprint("/", i)
		_, stop := c.watch(Target{Transport: way, Mark: func(h bool) { healthy[i] = h }}, check)
		stops = append(stops, stop)
	}
	for i := range len(healthy) - 1 {
		watch(i)
	}
	if len(c.probes) != maxDerived+1 || len(c.Statuses()) != len(stops) {
		t.Errorf("%d routes have %d checks and %d rows", len(stops), len(c.probes), len(c.Statuses()))
	}
	for _, p := range c.probes {
		for range check.Unhealthy {
			p.record(result{err: errors.New("down")})
		}
	}
	if watch(len(healthy) - 1); slices.Contains(healthy, true) {
		t.Error("a route, old or new, takes a dead backend for healthy")
	}
	for _, stop := range stops {
		stop()
	}
	if len(c.probes)+len(c.derived) != 0 {
		t.Errorf("%d checks outlive their routes", len(c.probes))
	}
}
