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
func inspect(ctx context.Context, opts Options, cfg *config.Config, p *proxy) {
	stopping := ctx.Done()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go func() {
		select {
		case <-opts.Child.Exited():
			p.log.Info("the application exited", "status", opts.Child.ExitCode())
			cancel()
		case <-ctx.Done():
		}
	}()

	if !opts.FindPort {
		if opts.Child.AwaitAddr(ctx, cfg.Proxy.Routes[0].Backends[0].Host) == nil {
			p.release(cfg)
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
			p.log.Error("cannot forward to the application", "addr", port.Addr, "error", err)
		} else {
			p.release(found)
		}
		if opts.Child.AwaitClose(ctx, port) != nil {
			return
		}
		p.log.Info("the application closed its port", "addr", port.Addr)
		p.hold(stopping)
	}
}

// release starts to forward to the child, and to probe it.
func (p *proxy) release(cfg *config.Config) {
	if err := p.serve(cfg); err != nil {
		p.log.Error("cannot forward to the application", "error", err)
		return
	}
	p.tel.probe(cfg.Telemetry)
	p.log.Info("forwarding to the application", "addr", cfg.Proxy.Routes[0].Backends[0].Host)
}

// hold swaps in a generation whose requests wait for the next one, until stopping is closed.
func (p *proxy) hold(stopping <-chan struct{}) {
	held := *p.current.Load()
	held.replaced = make(chan struct{})
	limit := held.cfg.Service.ChildWait
	wait := func(w http.ResponseWriter, r *http.Request) {
		timeout := time.NewTimer(limit)
		defer timeout.Stop()
		failure := exchange.Failure{Cause: exchange.NotListening}
		select {
		case <-held.replaced:
			p.current.Load().router.ServeHTTP(w, r)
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
	held.router = http.HandlerFunc(wait)
	held.handler = held.entrance(held.router)
	p.swap(&held)
}
