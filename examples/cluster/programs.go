package main

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"slices"
	"strings"
	"time"
)

// programs are the processes that the example has started.
type programs struct {
	stops []func()
	ended chan error // has room for each of them
}

func (p *programs) start(cmd *exec.Cmd) error {
	if err := cmd.Start(); err != nil {
		return err
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		p.ended <- errors.Join(fmt.Errorf("%s has ended", cmd), cmd.Wait())
	}()
	p.stops = append(p.stops, func() {
		if cmd.Process.Signal(os.Interrupt) != nil { // Windows has no such signal
			_ = cmd.Process.Kill()
		}
		<-done
	})
	return nil
}

// wait returns when ctx ends, or with an error when a program does.
func (p *programs) wait(ctx context.Context) error {
	select {
	case <-ctx.Done():
		return nil
	case err := <-p.ended:
		return err
	}
}

// stop ends the programs, the last one first.
func (p *programs) stop() {
	for _, stop := range slices.Backward(p.stops) {
		stop()
	}
}

// startRedis runs redis-server on a free port, and returns its URL once it listens.
func (p *programs) startRedis(ctx context.Context, dir string) (string, error) {
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	addr, password := ln.Addr().(*net.TCPAddr), rand.Text()
	if err := ln.Close(); err != nil {
		return "", err
	}
	redis := exec.Command("redis-server", "-")
	redis.Dir, redis.Stderr = dir, os.Stderr
	redis.Stdin = strings.NewReader(fmt.Sprintf("bind 127.0.0.1\nport %d\nrequirepass %s\nsave \"\"\n",
		addr.Port, password))
	if err := p.start(redis); err != nil {
		return "", fmt.Errorf("this example needs redis-server: %w", err)
	}
	for range 200 {
		if conn, err := net.DialTCP("tcp", nil, addr); err == nil {
			return fmt.Sprintf("redis://:%s@%s", password, addr), conn.Close()
		}
		pause, cancel := context.WithTimeout(ctx, 50*time.Millisecond)
		err := p.wait(pause)
		if cancel(); err != nil {
			return "", err
		}
	}
	return "", fmt.Errorf("redis-server does not listen on %s", addr)
}
