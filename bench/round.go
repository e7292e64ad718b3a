package main

import (
	"context"
	"errors"
	"fmt"
	"runtime"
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

// runInTurns starts all contenders, and has them take turns.
func runInTurns(ctx context.Context, l *lab, s scenario, order []contender, d time.Duration) ([]sample, error) {
	trials := make([]*trial, len(order))
	for i, c := range order {
		var err error
		if trials[i], err = openTrial(ctx, l, s, c); err != nil {
			return nil, err
		}
		defer trials[i].close()
	}

	measure := measureWithPauses
	if s.step > 0 {
		measure = measureInSteps
	}
	samples, err := measure(ctx, s, trials, d)
	if err != nil {
		return nil, err
	}
	for _, t := range trials {
		if err := t.conclude(ctx, s); err != nil {
			return nil, err
		}
	}
	return samples, nil
}

// measureInSteps warms up, and then runs each trial's load for d, a step at a time. A proxy's CPU
// time counts through the others' steps too, so that work which it puts off is not missed.
func measureInSteps(ctx context.Context, s scenario, trials []*trial, d time.Duration) ([]sample, error) {
	if _, err := takeSteps(ctx, s, trials, warmUp); err != nil {
		return nil, fmt.Errorf("warm-up: %w", err)
	}
	before := make([]time.Duration, len(trials))
	for i, t := range trials {
		var err error
		if before[i], err = t.proxy.cpu(); err != nil {
			return nil, t.explain(err)
		}
	}
	samples, err := takeSteps(ctx, s, trials, d)
	if err != nil {
		return nil, err
	}
	for i, t := range trials {
		after, err := t.proxy.cpu()
		if err != nil {
			return nil, t.explain(err)
		}
		samples[i].cpu = after - before[i]
		samples[i].rank()
	}
	return samples, nil
}

// takeSteps reads memory and collects its own garbage between the steps, where no request waits.
func takeSteps(ctx context.Context, s scenario, trials []*trial, d time.Duration) ([]sample, error) {
	samples := make([]sample, len(trials))
	for range d / s.step {
		for i, t := range trials {
			runtime.GC()
			done, loadErr := s.load(ctx, t, s.step)
			memory, memoryErr := t.proxy.memory()
			if err := errors.Join(loadErr, memoryErr); err != nil {
				return nil, t.explain(err)
			}
			t.requests += done.requests
			got := &samples[i]
			got.add(done)
			got.findings, got.peakMemory = t.findings, max(got.peakMemory, memory)
		}
	}
	return samples, nil
}

// measureWithPauses warms up, and then measures CPU with all loads started and all but one paused.
// Pauses would spoil the rate and the latency, so those come from a further second that each
// contender has alone.
func measureWithPauses(ctx context.Context, s scenario, trials []*trial, d time.Duration) ([]sample, error) {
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
