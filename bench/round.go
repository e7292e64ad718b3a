package main

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"
)

// turn is how long one contender's load runs before the next one's. A shared machine's speed drifts
// by tens of percent within seconds, but hardly within a few turns.
const turn = 100 * time.Millisecond

// runRound gives each contender one trial of d, and returns their samples in the same order.
func runRound(ctx context.Context, l *lab, s scenario, order []contender, d time.Duration) ([]sample, error) {
	if !s.alone {
		return runInTurns(ctx, l, s, order, d)
	}
	samples := make([]sample, len(order))
	for i, c := range order {
		var err error
		if samples[i], err = runTrial(ctx, l, s, c, d, ""); err != nil {
			return nil, err
		}
	}
	return samples, nil
}

// runInTurns measures CPU with all loads started and all but one paused. Pauses would spoil the
// rate and the latency, so those come from a further second that each contender has alone.
func runInTurns(ctx context.Context, l *lab, s scenario, order []contender, d time.Duration) ([]sample, error) {
	trials := make([]*trial, len(order))
	for i, c := range order {
		var err error
		if trials[i], err = openTrial(ctx, l, s, c); err != nil {
			return nil, err
		}
		defer trials[i].close()
	}

	if _, err := measureInTurns(ctx, s, trials, warmUp/2); err != nil {
		return nil, fmt.Errorf("warm-up: %w", err)
	}
	samples, err := measureInTurns(ctx, s, trials, d)
	if err != nil {
		return nil, err
	}
	for i, t := range trials {
		alone, err := t.measure(ctx, s, time.Second)
		if err != nil {
			return nil, err
		}
		got := &samples[i]
		got.p99 = alone.p99
		got.elapsed = time.Duration(float64(alone.elapsed) * float64(got.requests) / float64(alone.requests))
		if err := t.conclude(ctx, s); err != nil {
			return nil, err
		}
	}
	return samples, nil
}

// measureInTurns gives each trial's load about d in all.
func measureInTurns(ctx context.Context, s scenario, trials []*trial, d time.Duration) ([]sample, error) {
	total := (d * time.Duration(len(trials))).Round(time.Second)
	samples, errs := make([]sample, len(trials)), make([]error, len(trials))
	var loads sync.WaitGroup
	for i, t := range trials {
		loads.Go(func() { samples[i], errs[i] = t.measure(ctx, s, total) })
	}
	defer takeTurns(trials)()
	loads.Wait()
	return samples, errors.Join(errs...)
}

// takeTurns lets one trial's load run at a time, until stop is called.
func takeTurns(trials []*trial) (stop func()) {
	quit, done := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(done)
		for next := 0; ; next++ {
			for i, t := range trials {
				t.tool.Load().pause(i != next%len(trials))
			}
			select {
			case <-quit:
				return
			case <-time.After(turn):
			}
		}
	}()
	return func() {
		close(quit)
		<-done
	}
}

// pause stops or continues p, if it is running.
func (p *process) pause(paused bool) {
	if p == nil {
		return
	}
	select {
	case <-p.exited:
	default:
		pauseProcess(p.pid, paused)
	}
}
