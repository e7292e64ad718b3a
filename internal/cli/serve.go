package cli

import (
	"context"
	"log/slog"
	"syscall"
	"time"

	"github.com/awsutils/cwproxy/internal/app"
)

// flushTimeout is how long a stalled standard error may delay the exit.
const flushTimeout = time.Second

// serve runs the proxy. The first signal asks it to drain, and a second one stops waiting for it.
func (c command) serve() int {
	messages := newMessageQueue(c.stderr)
	defer messages.flush(flushTimeout)
	log := slog.New(slog.NewTextHandler(messages, nil))

	ctx, drain := context.WithCancel(context.Background())
	defer drain()
	done := make(chan error, 1)
	go func() { done <- c.runApp(ctx, app.Options{Load: c.load, Stdout: c.stdout, Log: log}) }()

	for {
		select {
		case err := <-done:
			if err != nil {
				log.Error("cannot serve", "error", err)
				return exitFailure
			}
			return exitOK
		case sig := <-c.signals:
			if ctx.Err() == nil {
				drain()
				continue
			}
			log.Warn("stopping at once on a second signal", "signal", sig)
			number, _ := sig.(syscall.Signal)
			return exitSignal + int(number)
		}
	}
}
