package child

import (
	"cmp"
	"context"
	"net"
	"net/netip"
	"slices"
	"time"
)

const (
	pollEvery = 100 * time.Millisecond
	hintEvery = 10 * time.Second
)

// A Port is a listening TCP socket of the child or a descendant.
type Port struct {
	// Addr is where to connect. For a socket bound to every interface, it is a loopback address.
	Addr netip.AddrPort

	bound netip.AddrPort
	pid   int
	// On Linux, the descriptor's link in /proc and what it pointed to.
	link, target string
}

// FindPort waits until the family listens, and returns its lowest port. It fails only if ctx ends.
// Like the other waits, it may be called only between Start and Stop.
func (p *Process) FindPort(ctx context.Context) (Port, error) {
	var ports []Port
	var problem error
	settled := false
	err := p.poll(ctx, func() bool {
		// An application opens its ports one after another, so look once more after the first.
		settled = len(ports) > 0
		ports, problem = p.ports(ctx)
		return settled && len(ports) > 0
	}, func() []any {
		if problem != nil {
			return []any{"hint", "its sockets cannot be inspected; set APP_PORT", "error", problem}
		}
		return []any{"hint", "if it listens from a container or as another user, set APP_PORT"}
	})
	if err != nil {
		return Port{}, err
	}
	port := lowest(ports)
	port.Addr = reach(ctx, port.bound)
	p.setServer(port.pid)
	return port, nil
}

// AwaitClose waits until the family no longer listens on port. It fails only if ctx ends.
func (p *Process) AwaitClose(ctx context.Context, port Port) error {
	tick := time.NewTicker(recheckEvery)
	defer tick.Stop()
	for {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-tick.C:
		}
		if port.surelyOpen() {
			continue
		}
		ports, err := p.ports(ctx)
		if err != nil {
			continue // not knowing is no reason to stop forwarding
		}
		i := slices.IndexFunc(ports, func(other Port) bool { return other.bound == port.bound })
		if i < 0 {
			p.setServer(0)
			return nil
		}
		port = ports[i]
		p.setServer(port.pid)
	}
}

// AwaitAddr waits until addr accepts a connection, whoever listens there. It fails only if ctx ends.
func (p *Process) AwaitAddr(ctx context.Context, addr string) error {
	err := p.poll(ctx, func() bool { return accepts(ctx, addr) }, func() []any {
		return []any{"addr", addr, "hint", "check APP_HOST and APP_PORT, or unset them to find the port"}
	})
	if ports, _ := p.ports(ctx); len(ports) > 0 {
		p.setServer(lowest(ports).pid)
	}
	return err
}

// poll waits until done, and now and then logs a warning with the attributes that hint gives.
func (p *Process) poll(ctx context.Context, done func() bool, hint func() []any) error {
	tick, remind := time.NewTicker(pollEvery), time.NewTicker(hintEvery)
	defer tick.Stop()
	defer remind.Stop()
	for !done() {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-remind.C:
			p.log.Warn("the application is not listening yet", hint()...)
		case <-tick.C:
		}
	}
	return nil
}

// ports returns the family's listening sockets, those of parents before those of their children.
func (p *Process) ports(ctx context.Context) ([]Port, error) {
	return listening(ctx, p.family.members())
}

func (p *Process) setServer(pid int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.server = pid
	p.family.noteServer(pid)
}

// lowest returns the first socket with the lowest port, preferring IPv4.
func lowest(ports []Port) Port {
	return slices.MinFunc(ports, func(a, b Port) int {
		return cmp.Or(cmp.Compare(a.bound.Port(), b.bound.Port()), a.bound.Compare(b.bound))
	})
}

// reach returns the address at which a socket is reached from this host.
func reach(ctx context.Context, bound netip.AddrPort) netip.AddrPort {
	if !bound.Addr().IsUnspecified() {
		return bound
	}
	v4 := netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), bound.Port())
	// No table says whether [::] takes IPv4 too, and many containers have no ::1.
	if bound.Addr().Is4() || accepts(ctx, v4.String()) {
		return v4
	}
	return netip.AddrPortFrom(netip.IPv6Loopback(), bound.Port())
}

func accepts(ctx context.Context, addr string) bool {
	conn, err := (&net.Dialer{Timeout: time.Second}).DialContext(ctx, "tcp", addr)
	if err == nil {
		_ = conn.Close()
	}
	return err == nil
}
