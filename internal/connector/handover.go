package connector

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/quic-go/quic-go"
)

// succession, as a stream's target, asks an agent to attach to the node's successor as well. It is
// no address, so an agent that does not know it refuses it.
const succession = "succession"

// arrivalTimeout is how long a successor's dials wait for the predecessor's agents.
const arrivalTimeout = 5 * time.Second

// ExpectAgents has dials wait a while for a site's first agent, since a predecessor is about to
// send them. Call it before the hub is in use.
func (h *Hub) ExpectAgents() { h.expectUntil = time.Now().Add(arrivalTimeout) }

// awaitFirst waits for the site's first agent, while that is expected.
func (s *Site) awaitFirst(ctx context.Context) {
	if patience := time.Until(s.hub.expectUntil); patience > 0 {
		select {
		case <-s.reached:
		case <-time.After(patience):
		case <-ctx.Done():
		}
	}
}

// HandOver leaves the socket to a successor that has it too, and returns once each agent has
// attached to that. The agents stay attached here as well, for the exchanges under way. One that
// cannot do both is detached, and so reconnects. If none can, the hub closes.
func (h *Hub) HandOver() {
	links, err := h.cede()
	if err != nil {
		h.log.Warn("cannot keep the connectors while draining", "event", "proxy.site", "error", err)
	}
	ctx, cancel := context.WithTimeout(h.ctx, 2*handshakeTimeout)
	defer cancel()
	var kept atomic.Bool
	var asking sync.WaitGroup
	for _, l := range links {
		asking.Go(func() {
			if stream, err := l.ask(ctx, succession); err == nil {
				abort(stream)
				kept.Store(true)
			} else {
				l.close("the node has a successor")
			}
		})
	}
	if asking.Wait(); !kept.Load() {
		h.Close() // a successor that has not taken the socket can now bind its address
	}
}

// cede ends admissions, and returns the links that remain.
func (h *Hub) cede() (links []*link, err error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.socket == nil {
		return nil, nil
	}
	for _, site := range h.sites {
		links = append(links, site.attached()...)
	}
	if err := h.socket.cede(links); err != nil {
		return nil, err
	}
	return links, nil
}

// An attachment is a link, as its agent sees it.
type attachment struct {
	conn          *quic.Conn
	control       *quic.Stream
	host, address string
	successor     chan *attachment
	succeeded     atomic.Bool
}

// keep serves an attachment and those that succeed it, and returns when the last has ended.
func (a *Agent) keep(first *attachment) {
	for next := first; next != nil; {
		at := next
		a.running.Go(func() { a.serve(at) })
		select {
		case next = <-at.successor:
		case <-at.conn.Context().Done():
			next = nil
		}
	}
}

// attachAgain attaches to the process that now answers at old's address.
func (a *Agent) attachAgain(old *attachment) error {
	if a.ctx.Err() != nil {
		return nil // it is leaving, and old is still to drain
	}
	if old.succeeded.Swap(true) {
		return errors.New("this node has named a successor already")
	}
	next, err := a.attach(old.host, old.address)
	if err != nil {
		a.cannotAttach(old.host, old.address, err)
		return err
	}
	select {
	case old.successor <- next:
	case <-old.conn.Context().Done(): // and so the agent attaches anew in any case
		_ = next.conn.CloseWithError(closeCode, "attached twice")
	}
	return nil
}
