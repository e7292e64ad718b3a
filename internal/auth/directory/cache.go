package directory

import (
	"context"
	"errors"
	"strings"
	"sync"
	"time"
)

const (
	maxCached  = 200_000
	retryAfter = time.Second // between background refreshes of one user
)

// A cache remembers accounts, and that there is none, for ttl from when the server was asked. One that
// is used in the second half of that time is refreshed in the background.
type cache struct {
	ttl  time.Duration
	load func(user string) (*account, error) // bounds its own time

	mu      sync.RWMutex
	answers map[string]answer
	flights map[string]*flight
}

type answer struct {
	account          *account // nil for an unknown user
	asked, refreshAt time.Time
}

// A flight is a load under way, which all who need it wait for.
type flight struct {
	done    chan struct{}
	account *account
	err     error
}

func newCache(ttl time.Duration, load func(string) (*account, error)) *cache {
	return &cache{ttl: ttl, load: load, answers: map[string]answer{}, flights: map[string]*flight{}}
}

func (c *cache) get(ctx context.Context, user string) (*account, error) {
	c.mu.RLock()
	known, ok := c.answers[user]
	c.mu.RUnlock()
	if ok && time.Until(known.refreshAt) > 0 {
		return known.result()
	}
	f := c.refresh(strings.Clone(user))
	if ok && time.Since(known.asked) < c.ttl {
		return known.result()
	}
	select {
	case <-f.done:
		return f.account, f.err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (a answer) result() (*account, error) {
	if a.account == nil {
		return nil, ErrUnknown
	}
	return a.account, nil
}

// refresh returns the user's flight, and starts it if need be.
func (c *cache) refresh(user string) *flight {
	c.mu.Lock()
	defer c.mu.Unlock()
	if f := c.flights[user]; f != nil {
		return f
	}
	now := time.Now()
	if known, ok := c.answers[user]; ok {
		known.refreshAt = now.Add(min(retryAfter, c.ttl-now.Sub(known.asked)))
		c.answers[user] = known
	}
	f := &flight{done: make(chan struct{})}
	c.flights[user] = f
	go func() {
		defer close(f.done)
		if f.account, f.err = c.load(user); f.err == nil || errors.Is(f.err, ErrUnknown) {
			c.put(user, f.account, now)
		}
		c.mu.Lock()
		defer c.mu.Unlock()
		delete(c.flights, user)
	}()
	return f
}

// put remembers an answer, unless there is a later one.
func (c *cache) put(user string, a *account, asked time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	known, ok := c.answers[user]
	if c.ttl == 0 || known.asked.After(asked) {
		return
	}
	if !ok && len(c.answers) >= maxCached {
		for other := range c.answers { // an arbitrary one
			delete(c.answers, other)
			break
		}
	}
	c.answers[user] = answer{account: a, asked: asked, refreshAt: asked.Add(c.ttl / 2)}
}
