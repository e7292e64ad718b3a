package http1

import (
	"context"
	"sync/atomic"
	"time"
)

// An Activity tells whether a connection has exchanges under way. An exchange begins once its head
// is whole. Any goroutine may use an Activity, and a nil one notes nothing.
type Activity struct {
	exchanges atomic.Int32
	since     atomic.Int64 // when the last one ended, on the clock of now
}

type activityKey struct{}

// WithActivity returns the values for a new connection, whose server then keeps its Activity.
func WithActivity(values context.Context) context.Context {
	a := new(Activity)
	a.since.Store(int64(now()))
	return context.WithValue(values, activityKey{}, a)
}

// ActivityOf returns the Activity among a connection's values, or nil.
func ActivityOf(values context.Context) *Activity {
	a, _ := values.Value(activityKey{}).(*Activity)
	return a
}

// Begin notes the start of an exchange.
func (a *Activity) Begin() {
	if a != nil {
		a.exchanges.Add(1)
	}
}

// End notes the end of an exchange.
func (a *Activity) End() { a.endAt(now()) }

func (a *Activity) endAt(t time.Duration) {
	if a != nil {
		a.since.Store(int64(t))
		a.exchanges.Add(-1)
	}
}

// Idle returns how long the connection has had no exchange, which is 0 while it has one.
func (a *Activity) Idle() time.Duration {
	if a == nil || a.exchanges.Load() > 0 {
		return 0
	}
	return now() - time.Duration(a.since.Load())
}
