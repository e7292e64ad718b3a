package connector

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// hedgeAfter, plus two round trips, is how long one agent has before the next is asked too.
const hedgeAfter = 100 * time.Millisecond

var errUnattached = errors.New("no connector is attached")

// A Site makes connections through whichever of a site's agents are attached.
type Site struct {
	hub   *Hub
	name  string
	links atomic.Pointer[[]*link] // replaced whole, under the hub's lock
	turn  atomic.Uint32

	reached   chan struct{} // closed when the first agent attaches
	firstLink sync.Once
}

// NewSite returns a site, to which agents can attach once it is given to [Hub.Use].
func (h *Hub) NewSite(name string) *Site {
	s := &Site{hub: h, name: name, reached: make(chan struct{})}
	s.links.Store(new([]*link))
	return s
}

func (s *Site) attached() []*link { return *s.links.Load() }

func (s *Site) setAttached(links []*link) {
	s.links.Store(&links)
	s.firstLink.Do(func() { close(s.reached) })
	s.hub.attached.With(s.name).Set(int64(len(links)))
}

// candidates returns the links that take new connections: in rotation, but the silent ones last.
func (s *Site) candidates() []*link {
	var first, last []*link
	for _, l := range s.attached() {
		if state := l.state(); state == answering {
			first = append(first, l)
		} else if state == silent {
			last = append(last, l)
		}
	}
	start := s.turn.Add(1) % uint32(max(len(first), 1))
	return slices.Concat(first[start:], first[:start], last)
}

// Dial connects to a TCP address at the site, where its name is resolved. It never dials from here.
func (s *Site) Dial(ctx context.Context, network, address string) (net.Conn, error) {
	s.awaitFirst(ctx)
	var conn net.Conn
	var err error
	switch links := s.candidates(); {
	case network != "tcp" || address == "" || len(address) > maxText:
		err = fmt.Errorf("cannot carry %s to %q", network, address)
	case len(links) == 0:
		err = errUnattached
	default:
		conn, err = race(ctx, links, address)
	}
	result := "ok"
	if errors.Is(err, errUnattached) {
		result = "unattached"
	} else if err != nil {
		result = "failed"
	}
	if s.hub.dials.With(s.name, result).Inc(); err != nil {
		return nil, fmt.Errorf("site %s: %w", s.name, err)
	}
	return conn, nil
}

// race asks each link in turn, as soon as the one before has failed or is late. The first to
// connect wins.
func race(ctx context.Context, links []*link, address string) (net.Conn, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	won, failed := make(chan net.Conn), make(chan error, len(links))
	try := func(l *link) {
		conn, err := l.dial(ctx, address)
		if err != nil {
			failed <- err
			return
		}
		select {
		case won <- conn:
		case <-ctx.Done():
			_ = conn.Close()
		}
	}
	for asked, failures := 0, 0; ; {
		var late <-chan time.Time
		if asked < len(links) {
			go try(links[asked])
			late = time.After(hedgeAfter + 2*links[asked].rtt())
			asked++
		}
		select {
		case conn := <-won:
			return conn, nil
		case err := <-failed:
			if failures++; failures == len(links) {
				return nil, err
			}
		case <-late:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

// Confirm waits until each agent has shown that it is alive, or has been dropped. After it, no kept
// connection leads through an agent that died before the call. A lone agent is not asked, as there
// would be none to take over.
func (s *Site) Confirm(ctx context.Context) error {
	links := s.attached()
	if len(links) < 2 {
		return nil
	}
	var settling sync.WaitGroup
	for _, l := range links {
		settling.Go(func() { l.settle(ctx) })
	}
	settling.Wait()
	if err := ctx.Err(); err != nil {
		return fmt.Errorf("site %s: a connector does not answer: %w", s.name, err)
	}
	return nil
}

// Draining reports whether an agent is waiting for its connections to end, so none should be kept.
func (s *Site) Draining() bool {
	return slices.ContainsFunc(s.attached(), func(l *link) bool { return l.leaving.Load() })
}
