package http1

import (
	"context"
	"net/http"
	"sync"
	"sync/atomic"
	"time"
)

// A requestContext is the context of a request being served. It ends when the handler returns or
// the client leaves.
//
// Seeing a client leave takes a goroutine that reads its connection. That is too dear for every
// request, so it starts only when somebody asks for Done, which [Client] does only of a slow exchange.
type requestContext struct {
	conn      *serverConn
	spellings spellings
	spare     atomic.Pointer[trip] // see newTrip

	canceled atomic.Bool
	awaited  atomic.Pointer[cancelable] // set by the first call of Done

	mu          sync.Mutex
	bodyPending bool          // the connection is the body's to read
	released    bool          // the connection is not this request's any more
	watcher     chan struct{} // closed when the watching goroutine ends
}

type cancelable struct {
	context.Context
	cancel context.CancelFunc
}

func (*requestContext) Deadline() (deadline time.Time, ok bool) { return time.Time{}, false }

func (c *requestContext) Err() error {
	if awaited := c.awaited.Load(); awaited != nil {
		return awaited.Err()
	}
	if c.canceled.Load() {
		return context.Canceled
	}
	return nil
}

func (c *requestContext) Value(key any) any {
	switch key.(type) {
	case spellingsKey:
		return &c.spellings
	case spareTripKey:
		return &c.spare
	}
	if key == http.LocalAddrContextKey {
		return c.conn.conn.LocalAddr()
	}
	if awaited := c.awaited.Load(); awaited != nil {
		return awaited.Value(key) // lets derived contexts attach without a goroutine
	}
	return c.conn.values.Value(key)
}

func (c *requestContext) Done() <-chan struct{} {
	if awaited := c.awaited.Load(); awaited != nil {
		return awaited.Done()
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.awaited.Load() == nil {
		ctx, cancel := context.WithCancel(c.conn.values)
		if c.canceled.Load() {
			cancel()
		}
		c.awaited.Store(&cancelable{ctx, cancel})
		c.watchLocked()
	}
	return c.awaited.Load().Done()
}

func (c *requestContext) cancel() {
	c.mu.Lock()
	c.canceled.Store(true)
	awaited := c.awaited.Load()
	c.mu.Unlock()
	if awaited != nil {
		awaited.cancel()
	}
}

// bodyEnded frees the connection for watching.
func (c *requestContext) bodyEnded() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.bodyPending = false
	c.watchLocked()
}

func (c *requestContext) watchLocked() {
	if c.awaited.Load() == nil || c.bodyPending || c.released || c.watcher != nil {
		return
	}
	in := &c.conn.in
	if in.buffered() > 0 {
		return // a client that has sent its next request may close its side and still want answers
	}
	done := make(chan struct{})
	c.watcher = done
	in.timeout = 0
	go func() {
		defer close(done)
		if err := in.fill(); err != nil && !isTimeout(err) {
			c.cancel()
		}
	}()
}

// release stops watching the connection, for good.
func (c *requestContext) release() {
	c.mu.Lock()
	watcher := c.watcher
	c.released, c.watcher = true, nil
	c.mu.Unlock()
	if watcher != nil {
		c.conn.in.deadline.pin(longAgo)
		<-watcher
		c.conn.in.deadline.unpin()
	}
}

func (c *requestContext) end() {
	c.mu.Lock()
	unheeded := c.awaited.Load() == nil
	if unheeded {
		c.released = true
		c.canceled.Store(true)
	}
	c.mu.Unlock()
	if !unheeded {
		c.release()
		c.cancel()
	}
}
