package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"sync/atomic"
	"time"
)

const (
	warmUp = time.Second
	// settle lets a proxy notice that the load's last requests were abandoned, and log them.
	settle         = 100 * time.Millisecond
	memoryInterval = 500 * time.Millisecond
)

// A trial is one contender's turn in one round.
type trial struct {
	*lab
	contender
	findings
	dir      string // the proxy's working directory, removed with the trial
	addr     string // where the proxy listens
	proxy    *process
	requests int64 // completed so far, with the warm-up

	client *client                 // set by connect
	tool   atomic.Pointer[process] // the load generator, while it runs
}

// findings are what a trial measures once, apart from its load. Memory is private memory in bytes.
type findings struct {
	restMemory int64 // before any load

	// Only the scenarios that report them have these.
	connectionMemory int64         // for each connection of a crowd
	startTime        time.Duration // until the first answer
	capacity         float64       // requests a second that the origin serves without a proxy
}

// A sample is the outcome of one trial.
type sample struct {
	work
	findings
	cpu        time.Duration
	peakMemory int64
}

// openTrial starts a fresh proxy and checks it. The caller closes the trial.
func openTrial(ctx context.Context, l *lab, s scenario, c contender) (t *trial, err error) {
	t = &trial{lab: l, contender: c}
	if t.dir, err = os.MkdirTemp(l.root, c.name+"-"); err != nil {
		return nil, err
	}
	if t.addr, err = freeAddr(ctx); err != nil {
		return nil, err
	}
	if t.proxy, err = serve(ctx, c.command(t), t.dir, l.proxyCPUs, t.addr); err != nil {
		return nil, fmt.Errorf("%s: %w", c.name, err)
	}
	if s.before != nil {
		err = s.before(ctx, t)
	}
	if err == nil {
		t.restMemory, err = t.proxy.memory()
	}
	if err != nil {
		defer t.close()
		return nil, t.explain(err)
	}
	return t, nil
}

func (t *trial) close() {
	if t.client != nil {
		t.client.close()
	}
	t.proxy.stop()
	_ = os.RemoveAll(t.dir)
}

func (t *trial) explain(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w", t.name, t.proxy.explain(err))
}

// conclude stops the proxy, and checks what it left behind.
func (t *trial) conclude(ctx context.Context, s scenario) error {
	if s.after == nil {
		return nil
	}
	time.Sleep(settle)
	t.proxy.stop()
	return t.explain(s.after(ctx, t))
}

// runTrial warms a fresh proxy up and measures it, with the machine to itself.
// If perfFile is not empty, the measured part is also recorded there.
func runTrial(
	ctx context.Context, l *lab, s scenario, c contender, d time.Duration, perfFile string,
) (sample, error) {
	t, err := openTrial(ctx, l, s, c)
	if err != nil {
		return sample{}, err
	}
	defer t.close()
	if _, err := t.measure(ctx, s, warmUp); err != nil {
		return sample{}, fmt.Errorf("warm-up: %w", err)
	}
	if perfFile != "" {
		recorder, err := t.record(perfFile)
		if err != nil {
			return sample{}, err
		}
		defer recorder.stop()
	}
	got, err := t.measure(ctx, s, d)
	if err != nil {
		return sample{}, err
	}
	return got, t.conclude(ctx, s)
}

// measure runs the scenario's load for d.
func (t *trial) measure(ctx context.Context, s scenario, d time.Duration) (sample, error) {
	before, err := t.proxy.cpu()
	if err != nil {
		return sample{}, t.explain(err)
	}
	stopWatching := watchMemory(t.proxy)
	done, loadErr := s.load(ctx, t, d)
	peak, memoryErr := stopWatching()
	after, cpuErr := t.proxy.cpu()
	t.requests += done.requests
	return sample{work: done, cpu: after - before, findings: t.findings, peakMemory: peak},
		t.explain(errors.Join(loadErr, memoryErr, cpuErr))
}

// watchMemory samples p until stop is called, which returns the highest reading.
func watchMemory(p *process) (stop func() (int64, error)) {
	var peak int64
	stopReading := repeat(memoryInterval, func() error {
		now, err := p.memory()
		peak = max(peak, now)
		return err
	})
	return func() (int64, error) {
		err := stopReading()
		return peak, err
	}
}

// repeat calls f after every interval until it fails, and a last time when stop is called.
func repeat(interval time.Duration, f func() error) (stop func() error) {
	quit, done := make(chan struct{}), make(chan error, 1)
	go func() {
		var err error
		for last := false; !last && err == nil; err = f() {
			select {
			case <-quit:
				last = true
			case <-time.After(interval):
			}
		}
		done <- err
	}()
	return func() error {
		close(quit)
		return <-done
	}
}

// url returns the address of a path on the proxy.
func (t *trial) url(path string) string { return "http://" + t.addr + path }

// listen opens a free loopback port.
func listen(ctx context.Context) (net.Listener, error) {
	return new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:0")
}

// freeAddr returns a loopback address for another program to listen on.
func freeAddr(ctx context.Context) (string, error) {
	ln, err := listen(ctx)
	if err != nil {
		return "", err
	}
	return ln.Addr().String(), ln.Close()
}
