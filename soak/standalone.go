package main

import (
	"context"
	"fmt"
	"os"
	"runtime"
	"strings"
	"testing"
)

// standalone runs a test outside "go test", and reports whether it passed. This lets the command
// share the tests' harness, Redis and CloudWatch.
func standalone(ctx context.Context, test func(testing.TB)) bool {
	t := &command{ctx: ctx}
	t.run(func() { test(t) })
	for len(t.cleanups) > 0 {
		last := t.cleanups[len(t.cleanups)-1]
		t.cleanups = t.cleanups[:len(t.cleanups)-1]
		t.run(last)
	}
	return !t.failed
}

// A command has the methods of [testing.TB] that those helpers call, for one goroutine at a time.
type command struct {
	testing.TB // nil; only embedding can satisfy the interface

	ctx      context.Context
	cleanups []func()
	failed   bool
}

// run gives f a goroutine that Fatal can end.
func (t *command) run(f func()) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		f()
	}()
	<-done
}

func (t *command) Helper()                  {}
func (t *command) Context() context.Context { return t.ctx }
func (t *command) Cleanup(f func())         { t.cleanups = append(t.cleanups, f) }
func (t *command) Failed() bool             { return t.failed }

// Logf gets long texts, such as the proxy's messages after a failure, and so saves each in a file.
func (t *command) Logf(format string, args ...any) {
	text := fmt.Sprintf(format, args...)
	if file, err := os.CreateTemp("", "cwproxy-soak-*.log"); err == nil {
		defer file.Close()
		if _, err := file.WriteString(text); err == nil {
			title, _, _ := strings.Cut(text, "\n")
			text = title + " see " + file.Name()
		}
	}
	fmt.Fprintln(os.Stderr, text)
}

func (t *command) Errorf(format string, args ...any) {
	t.failed = true
	fmt.Fprintf(os.Stderr, format+"\n", args...)
}

func (t *command) Fatalf(format string, args ...any) {
	t.Errorf(format, args...)
	runtime.Goexit()
}

func (t *command) Error(args ...any) { t.Errorf("%s", fmt.Sprint(args...)) }
func (t *command) Fatal(args ...any) { t.Fatalf("%s", fmt.Sprint(args...)) }

// Skip fails, since a soak that could not run has proved nothing.
func (t *command) Skip(args ...any) { t.Fatal(args...) }

func (t *command) TempDir() string {
	dir, err := os.MkdirTemp("", "cwproxy-soak-")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	return dir
}
