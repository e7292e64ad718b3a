package pool

import (
	"context"
	"net/netip"
	"slices"
	"strconv"
	"time"

	"github.com/awsutils/cwproxy/internal/pool/balance"
	"github.com/awsutils/cwproxy/internal/telemetry/metrics"
	"github.com/awsutils/cwproxy/internal/transport"
)

// reconcile brings the backends in line with s, and reports whether any came or went. The caller
// holds the changing lock.
func (p *Pool) reconcile(s *Settings) (changed bool) {
	announce := p.settings != nil && (s.balances() || p.settings.balances())
	leaving := map[string]*Backend{}
	for _, b := range p.Backends() {
		leaving[b.ID] = b
	}
	members := slices.Concat(s.Members, p.discovered)
	members = members[:min(len(members), balance.MaxNodes)]
	backends, repeats := make([]*Backend, len(members)), map[string]int{}
	for i, m := range members {
		id := m.address()
		if repeats[id]++; repeats[id] > 1 {
			id += "#" + strconv.Itoa(repeats[id])
		}
		b := leaving[id]
		if b != nil && b.URL.String() == m.URL.String() && b.Addr == m.Addr {
			delete(leaving, id)
		} else if b, changed = p.newBackend(id, m), true; announce {
			p.log.Info("backend added", "backend_id", id, "address", m.URL.Redacted())
		}
		b.describe(m, s)
		backends[i] = b
	}
	for _, b := range leaving {
		if b.leave(); announce {
			p.log.Info("backend removed", "backend_id", b.ID)
		}
	}
	for _, b := range backends {
		b.watchWith(s.Monitors)
	}

	p.rotating.Lock()
	p.settings = s
	p.backends.Store(&backends)
	p.publish()
	p.rotating.Unlock()

	if len(leaving) > 0 && p.metrics != nil {
		p.metrics.Forget(func(l metrics.Labels) bool {
			return l["pool_id"] == p.ID && leaving[l["backend_id"]] != nil
		})
	}
	return changed || len(leaving) > 0
}

func (p *Pool) newBackend(id string, m Member) *Backend {
	b := &Backend{ID: id, URL: m.URL, Addr: m.Addr, pool: p, meters: newBackendMeters(p.metrics, p.ID, id)}
	b.setup.Store(&setup{})
	if p.Active() > 0 { // the first backends have nobody to leave their share to
		b.warming.Store(new(time.Now()))
	}
	return b
}

// describe gives the backend its description and its transport.
func (b *Backend) describe(m Member, s *Settings) {
	old := b.setup.Load()
	next := *old
	next.Member, next.link = m, ""
	next.Weight = max(1, m.Weight)
	if m.Transport == nil {
		if next.link, next.Transport = "link "+s.LinkKey, old.Transport; next.link != old.link {
			next.Transport = connect(m, s.Link)
		}
	}
	b.setup.Store(&next)
	if old.link != "" && old.link != next.link {
		old.Transport.Close()
	}
}

func connect(m Member, opts transport.Options) *transport.Transport {
	if m.Addr.IsValid() {
		opts.Resolve = func(context.Context, string) ([]netip.Addr, error) { return []netip.Addr{m.Addr}, nil }
	}
	t := transport.New(m.URL, opts)
	t.Start()
	return t
}

// watchWith stops the watches of other monitors, and then starts those that are missing.
func (b *Backend) watchWith(monitors []Monitor) {
	old := b.setup.Load()
	if len(monitors)+len(old.watches) == 0 {
		return
	}
	for monitor, watch := range old.watches {
		if !slices.Contains(monitors, monitor) {
			watch.Stop()
		}
	}
	next := &setup{Member: old.Member, link: old.link, watches: map[Monitor]Watch{}}
	for _, monitor := range monitors {
		watch, kept := old.watches[monitor]
		if !kept {
			watch = monitor.Watch(b)
		}
		next.watches[monitor] = watch
		if observer, ok := watch.(Observer); ok {
			next.observers = append(next.observers, observer)
		}
		if gate, ok := watch.(Gate); ok {
			next.gate = gate
		}
	}
	b.setup.Store(next)
}

func (b *Backend) leave() {
	// Its watches are about to release their holds, which must not put it back to work.
	b.Hold(Draining, b.Holds() != 0)
	b.watchWith(nil)
	b.forgive()
	if s := b.setup.Load(); s.link != "" {
		s.Transport.Close()
	}
}
