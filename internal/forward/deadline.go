package forward

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/awsutils/cwproxy/internal/exchange"
)

var errTotal = &exchange.Failure{
	Cause: exchange.BackendTimeout, Err: errors.New("the route's total timeout ran out"),
}

// A deadline is a context that ends with an exchange's total timeout. Unlike the standard one it
// can be lifted, and it sets no timer until somebody waits for it, which a quick exchange never does.
type deadline struct {
	context.Context
	at     time.Time
	lifted atomic.Bool

	arming sync.Once
	armed  atomic.Pointer[alarm]
}

type alarm struct {
	ctx    context.Context
	cancel context.CancelCauseFunc
	timer  *time.Timer
}

// binds reports whether there is a time to keep.
func (d *deadline) binds() bool { return d.Context != nil && !d.lifted.Load() }

func (d *deadline) passed() bool { return d.binds() && time.Until(d.at) <= 0 }

// Done implements [context.Context].
func (d *deadline) Done() <-chan struct{} {
	d.arming.Do(func() {
		ctx, cancel := context.WithCancelCause(d.Context)
		d.armed.Store(&alarm{ctx, cancel, time.AfterFunc(time.Until(d.at), func() {
			if !d.lifted.Load() {
				cancel(errTotal)
			}
		})})
	})
	return d.current().Done()
}

// Err implements [context.Context].
func (d *deadline) Err() error {
	if d.passed() {
		d.Done()
		d.armed.Load().cancel(errTotal)
	}
	return d.current().Err()
}

// Value implements [context.Context].
func (d *deadline) Value(key any) any { return d.current().Value(key) }

func (d *deadline) current() context.Context {
	if a := d.armed.Load(); a != nil {
		return a.ctx
	}
	return d.Context
}

// stop releases the timer, and reports whether there was one: a goroutine may then still hold d.
func (d *deadline) stop() (awaited bool) {
	a := d.armed.Load()
	if a != nil {
		a.timer.Stop()
		a.cancel(nil)
	}
	return a != nil
}
