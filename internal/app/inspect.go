package app

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"time"

	"github.com/awsutils/cwproxy/internal/child"
	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/reply"
)

// inspect keeps requests going to where the child listens, until it exits or ctx ends. addr is
// that place, if it is known.
func (p *proxy) inspect(ctx context.Context, app *child.Process, addr string) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go func() {
		select {
		case <-app.Exited():
			p.log.Info("the application exited", "status", app.ExitCode())
			cancel()
		case <-ctx.Done():
		}
	}()

	if addr != "" {
		if app.AwaitAddr(ctx, addr) == nil {
			p.release(addr, netip.AddrPort{})
		}
		<-ctx.Done()
		return
	}
	for {
		port, err := app.FindPort(ctx)
		if err != nil {
			return
		}
		p.release(port.Addr.String(), port.Addr)
		if app.AwaitClose(ctx, port) != nil {
			return
		}
		p.log.Info("the application closed its port", "addr", port.Addr)
		p.hold()
	}
}

// release starts to forward to the child, and to probe it.
func (p *proxy) release(addr string, found netip.AddrPort) {
	p.changing.Lock()
	defer p.changing.Unlock()
	p.found, p.holding = found, false
	cfg, _, err := p.load(p.source, found)
	if err == nil {
		err = p.serve(cfg)
	}
	if err != nil {
		p.log.Error("cannot forward to the application", "addr", addr, "error", err)
		return
	}
	p.log.Info("forwarding to the application", "addr", addr)
}

// hold makes requests wait, through any reloads, until the next release.
func (p *proxy) hold() {
	p.changing.Lock()
	defer p.changing.Unlock()
	p.holding = true
	p.swap(p.held(p.current.Load()))
}

// held returns a generation like g whose requests wait for the next one.
func (p *proxy) held(g *generation) *generation {
	held := *g
	held.held, held.replaced = true, make(chan struct{})
	limit := held.cfg.Service.ChildWait
	held.router = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		timeout := time.NewTimer(limit)
		defer timeout.Stop()
		failure := exchange.Failure{Cause: exchange.NotListening}
		select {
		case <-held.replaced:
			p.current.Load().router.ServeHTTP(w, r)
			return
		case <-timeout.C:
			failure.Err = fmt.Errorf("the application opened no port within %v", limit)
		case <-p.stopping:
			failure.Err = errors.New("the proxy stopped before the application opened a port")
		case <-r.Context().Done():
			failure.Cause = exchange.ClientLeft
		}
		reply.Fail(w, r, &failure)
	})
	held.handler = held.entrance(held.router)
	return &held
}
