package app

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/reply"
)

// inspect keeps requests going to where the child listens, until it exits or ctx ends.
func inspect(ctx context.Context, opts Options, cfg *config.Config, l *live) {
	stopping := ctx.Done()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go func() {
		select {
		case <-opts.Child.Exited():
			l.log.Info("the application exited", "status", opts.Child.ExitCode())
			cancel()
		case <-ctx.Done():
		}
	}()

	if !opts.FindPort {
		if opts.Child.AwaitAddr(ctx, cfg.Routes[0].Backends[0].Host) == nil {
			l.release(cfg)
		}
		<-ctx.Done()
		return
	}
	for {
		port, err := opts.Child.FindPort(ctx)
		if err != nil {
			return
		}
		if found, err := opts.Load(port.Addr); err != nil {
			l.log.Error("cannot forward to the application", "addr", port.Addr, "error", err)
		} else {
			l.release(found)
		}
		if opts.Child.AwaitClose(ctx, port) != nil {
			return
		}
		l.log.Info("the application closed its port", "addr", port.Addr)
		l.hold(cfg, stopping)
	}
}

// release starts to forward to the child, and to probe it.
func (l *live) release(cfg *config.Config) {
	l.serve(cfg)
	l.tel.probe(cfg.Telemetry)
	l.log.Info("forwarding to the application", "addr", cfg.Routes[0].Backends[0].Host)
}

// hold swaps in a generation whose requests wait for the next one, until stopping is closed.
func (l *live) hold(cfg *config.Config, stopping <-chan struct{}) {
	replaced := make(chan struct{})
	limit := cfg.Service.ChildWait
	wait := func(w http.ResponseWriter, r *http.Request) {
		timeout := time.NewTimer(limit)
		defer timeout.Stop()
		failure := exchange.Failure{Cause: exchange.NotListening}
		select {
		case <-replaced:
			l.current.Load().inner.ServeHTTP(w, r)
			return
		case <-timeout.C:
			failure.Err = fmt.Errorf("the application opened no port within %v", limit)
		case <-stopping:
			failure.Err = errors.New("the proxy stopped before the application opened a port")
		case <-r.Context().Done():
			failure.Cause = exchange.ClientLeft
		}
		reply.Fail(w, r, &failure)
	}
	l.swap(observed(cfg, l.tel, l.log, http.HandlerFunc(wait), func() { close(replaced) }))
}
