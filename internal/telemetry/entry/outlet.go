package entry

import (
	"bytes"
	"slices"
	"sync"
	"sync/atomic"
)

// maxHeld bounds the bytes of the entries that wait for an identity.
const maxHeld = 16 << 20

// A Sink takes entries. Write must not block, and must not keep entry.
type Sink interface {
	Write(entry []byte)
}

// A Destination says whose entries these are and where they go.
type Destination struct {
	App *App
	// Stdout gets every entry, with its metrics only if StdoutEMF is set.
	Stdout    Sink
	StdoutEMF bool
	// Traffic and Health are CloudWatch's sinks, or both nil. They always get the metrics, and no
	// entry longer than MaxEventBytes.
	Traffic, Health Sink
	MaxEventBytes   int
	// Provisional makes entries wait for the next destination, whose identity they then take.
	// Those that find no room to wait go to this one.
	Provisional bool
}

// An Outlet gives each entry to every sink in the form that the sink wants. It is safe for
// concurrent use.
type Outlet struct {
	to atomic.Pointer[Destination]

	mu        sync.Mutex
	held      []Line
	heldBytes int
}

// NewOutlet returns an outlet to a destination.
func NewOutlet(to Destination) *Outlet {
	o := new(Outlet)
	o.to.Store(&to)
	return o
}

// Wants returns the identity to encode an entry with, and whether any sink takes its metrics.
func (o *Outlet) Wants() (app *App, metrics bool) {
	to := o.to.Load()
	return to.App, to.StdoutEMF || to.Traffic != nil
}

// Write delivers l without blocking. It may change l.Text, and does not keep it.
func (o *Outlet) Write(l *Line) {
	if o.to.Load().Provisional && o.hold(l) {
		return
	}
	o.to.Load().deliver(l)
}

// Settle changes the destination, and delivers the entries that waited for it.
func (o *Outlet) Settle(to Destination) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for i := range o.held {
		to.deliver(&o.held[i])
		o.held[i] = Line{}
	}
	o.held, o.heldBytes = nil, 0
	o.to.Store(&to)
}

func (o *Outlet) hold(l *Line) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	if !o.to.Load().Provisional || o.heldBytes+len(l.Text) > maxHeld {
		return false
	}
	kept := *l
	kept.Text = bytes.Clone(l.Text)
	o.held, o.heldBytes = append(o.held, kept), o.heldBytes+len(l.Text)
	return true
}

func (d *Destination) deliver(l *Line) {
	if l.App != d.App {
		*l = l.rewritten(d.App)
	}
	if at := l.MetricsAt; at > 0 && !d.StdoutEMF {
		l.Text[at] = '}'
		d.Stdout.Write(l.Text[:at+1])
		l.Text[at] = ','
	} else {
		d.Stdout.Write(l.Text)
	}
	if d.Traffic == nil {
		return
	}
	if len(l.Text) >= d.MaxEventBytes {
		l.Text = shrink(l.Text, d.MaxEventBytes-len("\n"))
	}
	if l.Health {
		d.Health.Write(l.Text)
		return
	}
	// CloudWatch's console shows an event's first line. Inside _q every quote is escaped, so the
	// first match is the real member.
	l.Text = slices.Insert(l.Text, bytes.Index(l.Text, []byte(`,"_t":`))+1, '\n')
	d.Traffic.Write(l.Text)
}
