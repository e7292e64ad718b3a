package connector

import (
	"context"
	"net"
	"slices"
	"sync/atomic"
	"time"

	"github.com/quic-go/quic-go"
)

// beats is how many keep-alives fit in failover_after.
const beats = 8

// A link is an attached agent, as its node sees it.
type link struct {
	conn    *quic.Conn
	control *quic.Stream
	site    *Site
	proof   proof
	since   time.Time

	missed  atomic.Int64 // beats in a row in which nothing arrived
	leaving atomic.Bool
	open    atomic.Int64
}

// A linkState ranks a link: new connections go to the lowest.
type linkState int

const (
	answering linkState = iota
	silent
	leaving
)

func (s linkState) String() string { return [...]string{"attached", "silent", "leaving"}[s] }

func (l *link) state() linkState {
	switch {
	case l.leaving.Load():
		return leaving
	case l.missed.Load() >= beats/2:
		return silent
	}
	return answering
}

func (l *link) rtt() time.Duration { return l.conn.ConnectionStats().SmoothedRTT }

func (l *link) close(reason string) { _ = l.conn.CloseWithError(closeCode, reason) }

// watch returns once the link has closed. It drops a silent link long before QUIC would, but only
// if another can take over. Counting beats, not time, keeps a pause of the node's own from counting.
func (l *link) watch(ctx context.Context, failoverAfter time.Duration) {
	beat := failoverAfter / beats
	ticker := time.NewTicker(beat)
	defer ticker.Stop()
	for heard := uint64(0); ; {
		select {
		case <-l.conn.Context().Done():
			return
		case <-ctx.Done():
			l.close("the node is stopping")
			return
		case <-ticker.C:
		}
		stats := l.conn.ConnectionStats()
		if stats.PacketsReceived != heard {
			heard = stats.PacketsReceived
			l.missed.Store(0)
		} else if l.missed.Add(1) >= beats+int64(4*stats.SmoothedRTT/beat) &&
			slices.ContainsFunc(l.site.attached(), func(o *link) bool { return o.state() == answering }) {
			l.site.hub.dropped.With(l.site.name).Inc()
			l.close("silent for longer than failover_after")
		}
	}
}

// ask opens a stream to target, and waits for the agent's verdict.
func (l *link) ask(ctx context.Context, target string) (*quic.Stream, error) {
	stream, err := l.conn.OpenStreamSync(ctx)
	if err != nil {
		return nil, err
	}
	keep := context.AfterFunc(ctx, func() { abort(stream) })
	if _, err = stream.Write(appendText(nil, target)); err == nil {
		err = readVerdict(stream)
	}
	if !keep() {
		return nil, ctx.Err()
	}
	if err != nil {
		abort(stream)
		return nil, err
	}
	return stream, nil
}

func (l *link) dial(ctx context.Context, target string) (net.Conn, error) {
	stream, err := l.ask(ctx, target)
	if err != nil {
		return nil, err
	}
	l.open.Add(1)
	return &conn{stream: stream, link: l}, nil
}

// settle waits until the agent has answered, its link has closed, or ctx has ended.
func (l *link) settle(ctx context.Context) {
	if stream, err := l.ask(ctx, ""); err == nil {
		abort(stream)
		return
	}
	select {
	case <-l.conn.Context().Done():
	case <-ctx.Done():
	}
}
