// Package app wires the proxy together and runs it. It is the only package that knows all others.
package app

import (
	"context"
	"io"
	"log/slog"
	"net/netip"
	"runtime"
	"time"

	"github.com/awsutils/cwproxy/internal/child"
	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/listener"
)

// Options is what a proxy runs on.
type Options struct {
	// Load reads the config. found is where Child was found to listen, or else zero.
	Load func(found netip.AddrPort) (*config.Config, error)
	// Child, if set, is the application, which Run starts and stops. With FindPort its sockets say
	// where requests go, and otherwise the config does.
	Child    *child.Process
	FindPort bool
	// Stdout takes the log entries, and Log the proxy's own messages.
	Stdout io.Writer
	Log    *slog.Logger
}

// Run serves until ctx ends or the child exits. Then it lets the exchanges under way finish, stops
// the child, and flushes the entries.
func Run(ctx context.Context, opts Options) error {
	defer runtime.KeepAlive(heapBallast())
	cfg, err := opts.Load(netip.AddrPort{})
	if err != nil {
		return err
	}
	log := opts.Log
	tel := startTelemetry(cfg.Telemetry, opts.Stdout, log)
	defer tel.close()

	ctx, stop := context.WithCancel(ctx)
	defer stop()
	p := &proxy{services: services{tel: tel, log: log}}
	defer p.state.Close()
	if err := p.serve(cfg); err != nil {
		return err
	}
	if opts.Child != nil {
		p.hold(ctx.Done())
	}

	clients, err := listener.Listen(ctx, listener.Options{
		Service: cfg.Service, Handler: p, Refuse: p.refuse, Log: log,
	})
	if err != nil {
		return err
	}
	log.Info("listening", "addr", clients.Addr().String())

	if opts.Child == nil {
		tel.probe(cfg.Telemetry)
		<-ctx.Done()
	} else if err = opts.Child.Start(); err == nil {
		defer opts.Child.Stop(cfg.Service.DrainTimeout)
		inspect(ctx, opts, cfg, p)
	}
	stop()
	log.Info("shutting down")
	within(cfg.Service.DrainTimeout, clients.Shutdown, log, "exchanges under way were cut")
	return err
}

// within runs a step of the shutdown, and warns if it fails or runs out of time.
func within(limit time.Duration, step func(context.Context) error, log *slog.Logger, warning string) {
	ctx, cancel := context.WithTimeout(context.Background(), limit)
	defer cancel()
	if err := step(ctx); err != nil {
		log.Warn(warning, "waited", limit, "error", err)
	}
}
