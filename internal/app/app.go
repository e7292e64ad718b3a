// Package app wires the proxy together and runs it. It is the only package that knows all others.
package app

import (
	"context"
	"io"
	"log/slog"
	"runtime"
	"time"

	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/listener"
)

// Options is what a proxy runs on.
type Options struct {
	Config *config.Config
	// Stdout takes the log entries, and Log the proxy's own messages.
	Stdout io.Writer
	Log    *slog.Logger
}

// Run serves until ctx ends. Then it lets the exchanges under way finish, and flushes their entries.
func Run(ctx context.Context, opts Options) error {
	defer runtime.KeepAlive(heapBallast())
	cfg, log := opts.Config, opts.Log
	tel := startTelemetry(cfg.Telemetry, opts.Stdout, log)
	defer tel.close()

	gen := newGeneration(cfg, tel, log)
	defer gen.close()

	clients, err := listener.Listen(ctx, listener.Options{
		Service: cfg.Service, Handler: gen.handler, Refuse: gen.refuse, Log: log,
	})
	if err != nil {
		return err
	}
	log.Info("listening", "addr", clients.Addr().String())
	tel.probe(cfg.Telemetry)

	<-ctx.Done()
	log.Info("shutting down")
	within(cfg.Service.DrainTimeout, clients.Shutdown, log, "exchanges under way were cut")
	return nil
}

// within runs a step of the shutdown, and warns if it fails or runs out of time.
func within(limit time.Duration, step func(context.Context) error, log *slog.Logger, warning string) {
	ctx, cancel := context.WithTimeout(context.Background(), limit)
	defer cancel()
	if err := step(ctx); err != nil {
		log.Warn(warning, "waited", limit, "error", err)
	}
}
