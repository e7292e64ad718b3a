package cli

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"os/signal"

	"github.com/awsutils/cwproxy/internal/app"
	"github.com/awsutils/cwproxy/internal/child"
)

// inspect runs the proxy around a child, passes signals on to it, and returns its exit status.
func (c command) inspect() int {
	out, err := shareOutputs(os.Stdout, os.Stderr)
	if err != nil {
		return c.fail(err)
	}
	messages := newMessageQueue(out.stderr)
	defer messages.flush(flushTimeout)
	defer out.flush()
	log := slog.New(slog.NewTextHandler(messages, nil))
	process := child.New(child.Options{
		Args: c.childArgs, Stdout: out.childStdout, Stderr: out.childStderr, Log: log,
	})

	forwarded := make(chan os.Signal, 8)
	for _, sig := range child.Forwarded() {
		if !signal.Ignored(sig) { // under nohup, the child must inherit the ignoring
			signal.Notify(forwarded, sig)
		}
	}
	ctx, drain := context.WithCancel(context.Background())
	defer drain()
	done := make(chan error, 1)
	go func() {
		done <- c.runApp(ctx, app.Options{
			Load: c.load, Child: process, FindPort: c.findsPort(), Stdout: out.stdout, Log: log,
		})
	}()

	for {
		select {
		case sig := <-forwarded:
			process.Forward(sig)
		case sig := <-c.signals:
			process.RequestStop(sig)
			drain()
		case err := <-done:
			if err == nil {
				return process.ExitCode()
			}
			log.Error("cannot serve", "error", err)
			if failed, ok := errors.AsType[*child.StartError](err); ok {
				return failed.ExitCode()
			}
			return exitFailure
		}
	}
}
