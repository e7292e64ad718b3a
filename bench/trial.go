package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"time"
)

const (
	warmUp = time.Second
	// settle lets a proxy notice that the load's last requests were abandoned, and log them.
	settle         = 100 * time.Millisecond
	memoryInterval = 100 * time.Millisecond
)

// A trial is one contender's turn in one round.
type trial struct {
	*lab
	dir      string // the proxy's working directory, removed with the trial
	addr     string // where the proxy listens
	proxy    *process
	requests int64 // completed so far, with the warm-up
}

// A sample is the outcome of one trial. Memory is private memory in bytes.
type sample struct {
	work
	cpu        time.Duration
	restMemory int64 // before the warm-up
	peakMemory int64
}

// runTrial starts a fresh proxy, warms it up, measures it and stops it.
// If perfFile is not empty, the measured part is also recorded there.
func runTrial(
	ctx context.Context, l *lab, s scenario, c contender, d time.Duration, perfFile string,
) (sample, error) {
	dir, err := os.MkdirTemp(l.root, c.name+"-")
	if err != nil {
		return sample{}, err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	t := &trial{lab: l, dir: dir}
	if t.addr, err = freeAddr(ctx); err != nil {
		return sample{}, err
	}
	if t.proxy, err = serve(ctx, c.command(t), dir, l.proxyCPU, t.addr); err != nil {
		return sample{}, err
	}
	defer t.proxy.stop()

	if s.before != nil {
		if err := s.before(ctx, t); err != nil {
			return sample{}, t.proxy.explain(err)
		}
	}
	got, err := t.measure(ctx, s, d, perfFile)
	if err == nil && s.after != nil {
		time.Sleep(settle)
		t.proxy.stop()
		err = s.after(ctx, t)
	}
	return got, t.proxy.explain(err)
}

func (t *trial) measure(
	ctx context.Context, s scenario, d time.Duration, perfFile string,
) (sample, error) {
	rest, err := t.proxy.memory()
	if err != nil {
		return sample{}, err
	}
	warm, err := s.load(ctx, t, warmUp)
	if err != nil {
		return sample{}, fmt.Errorf("warm-up: %w", err)
	}
	if perfFile != "" {
		recorder, err := t.record(perfFile)
		if err != nil {
			return sample{}, err
		}
		defer recorder.stop()
	}

	before, err := t.proxy.cpu()
	if err != nil {
		return sample{}, err
	}
	stopWatching := watchMemory(t.proxy)
	done, loadErr := s.load(ctx, t, d)
	peak, memoryErr := stopWatching()
	after, cpuErr := t.proxy.cpu()
	t.requests += warm.requests + done.requests
	return sample{work: done, cpu: after - before, restMemory: rest, peakMemory: peak},
		errors.Join(loadErr, memoryErr, cpuErr)
}

// watchMemory samples p until stop is called, which returns the highest reading.
func watchMemory(p *process) (stop func() (int64, error)) {
	var peak int64
	var err error
	quit, done := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(done)
		for last := false; !last && err == nil; {
			select {
			case <-quit:
				last = true
			case <-time.After(memoryInterval):
			}
			var now int64
			now, err = p.memory()
			peak = max(peak, now)
		}
	}()
	return func() (int64, error) {
		close(quit)
		<-done
		return peak, err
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
