package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"syscall"
	"time"
)

const (
	startTimeout = 30 * time.Second
	stopTimeout  = 10 * time.Second

	// A process writes these files in its directory.
	stdoutFile = "stdout.log"
	stderrFile = "stderr.log"
)

var errNeedsLinux = errors.New("needs Linux, for taskset and /proc")

// A command is a program to run in a directory of its own.
type command struct {
	args  []string
	env   []string          // with PATH and HOME, all of its environment
	files map[string]string // contents by name, written first
}

// A process is a running command with its children, which share its process group.
type process struct {
	name   string
	dir    string
	pid    int
	exited chan struct{}
	err    error  // how it exited; valid once exited is closed
	stop   func() // ends the whole group and waits; may be called again
}

// start runs c in dir, confined to a list of cores such as "0,1".
func start(c command, dir, cpus string) (*process, error) {
	path, err := findProgram(c.args[0])
	if err != nil {
		return nil, err
	}
	for name, text := range c.files {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			return nil, err
		}
	}
	stdout, err := os.Create(filepath.Join(dir, stdoutFile))
	if err != nil {
		return nil, err
	}
	defer stdout.Close()
	stderr, err := os.Create(filepath.Join(dir, stderrFile))
	if err != nil {
		return nil, err
	}
	defer stderr.Close()

	args := append([]string{"--cpu-list", cpus, path}, c.args[1:]...)
	cmd := exec.Command("taskset", args...) //nolint:noctx // stop ends it, with its children
	cmd.Dir, cmd.Stdout, cmd.Stderr = dir, stdout, stderr
	cmd.Env = append([]string{"PATH=" + os.Getenv("PATH"), "HOME=" + dir}, c.env...)
	cmd.SysProcAttr = ownGroup()
	if err := cmd.Start(); err != nil {
		return nil, err
	}

	p := &process{
		name: filepath.Base(path), dir: dir, pid: cmd.Process.Pid, exited: make(chan struct{}),
	}
	go func() {
		p.err = cmd.Wait()
		killGroup(p.pid) // a master that crashed leaves its workers behind
		close(p.exited)
	}()
	p.stop = sync.OnceFunc(func() {
		_ = cmd.Process.Signal(syscall.SIGTERM) // fails only if it has exited
		timer := time.AfterFunc(stopTimeout, func() { _ = cmd.Process.Kill() })
		<-p.exited
		timer.Stop()
	})
	return p, nil
}

// serve starts c and waits until it accepts connections on addr.
func serve(ctx context.Context, c command, dir, cpus, addr string) (*process, error) {
	p, err := start(c, dir, cpus)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	for {
		if conn, err := new(net.Dialer).DialContext(ctx, "tcp", addr); err == nil {
			_ = conn.Close()
			return p, nil
		}
		select {
		case <-time.After(10 * time.Millisecond):
		case <-p.exited:
			return nil, p.explain(fmt.Errorf("%s exited before it listened on %s", p.name, addr))
		case <-ctx.Done():
			p.stop()
			return nil, p.explain(fmt.Errorf("waiting for %s on %s: %w", p.name, addr, ctx.Err()))
		}
	}
}

// wait lets p run to its end and returns what it printed.
func (p *process) wait(ctx context.Context) ([]byte, error) {
	defer p.stop()
	select {
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-p.exited:
	}
	if p.err != nil {
		return nil, p.explain(fmt.Errorf("%s: %w", p.name, p.err))
	}
	return os.ReadFile(filepath.Join(p.dir, stdoutFile))
}

// explain adds the end of p's standard error to err, since its directory is about to go.
func (p *process) explain(err error) error {
	if err == nil {
		return nil
	}
	const keep = 2000
	text, _ := os.ReadFile(filepath.Join(p.dir, stderrFile))
	if text = bytes.TrimSpace(text); len(text) == 0 {
		return err
	}
	return fmt.Errorf("%w\n%s said:\n%s", err, p.name, text[max(0, len(text)-keep):])
}

// findProgram searches PATH and then /usr/sbin, where Debian puts nginx and haproxy.
func findProgram(name string) (string, error) {
	path, err := exec.LookPath(name)
	if err == nil || filepath.IsAbs(name) {
		return path, err
	}
	if path, err := exec.LookPath(filepath.Join("/usr/sbin", name)); err == nil {
		return path, nil
	}
	return "", fmt.Errorf("%s is not installed; docs/performance.md lists the packages", name)
}

// output runs a short-lived tool and returns what it printed.
func output(cmd *exec.Cmd) (string, error) {
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("%s: %w\n%s", cmd, err, bytes.TrimSpace(stderr.Bytes()))
	}
	return string(out), nil
}
