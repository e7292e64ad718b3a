package dns

import (
	"context"
	"net/netip"
	"sync"
	"time"

	"github.com/awsutils/cwproxy/internal/config"
)

// idleLimit is how long a name that nobody asks for is kept fresh, before it is forgotten.
const idleLimit = time.Hour

// A cache looks each name up again as its answer expires, rather than when it is next wanted. So a
// caller neither waits nor, after a quiet spell, gets an address that is long out of date.
type cache struct {
	settings config.DNS
	lookUp   func(ctx context.Context, host string) (Answer, error)
	ctx      context.Context // of the look-ups, which outlive the callers that begin them
	cancel   context.CancelFunc

	mu      sync.Mutex
	entries map[string]*entry
}

type entry struct {
	ready         chan struct{} // closed by the first look-up
	addrs         []netip.Addr
	err           error // only without addrs
	used, expires time.Time
	timer         *time.Timer
}

func (c *cache) init(settings config.DNS, lookUp func(context.Context, string) (Answer, error)) {
	c.settings, c.lookUp, c.entries = settings, lookUp, map[string]*entry{}
	c.ctx, c.cancel = context.WithCancel(context.Background())
}

func (c *cache) get(ctx context.Context, host string) ([]netip.Addr, error) {
	e := c.use(host)
	if e == nil {
		answer, err := c.lookUp(ctx, host)
		return answer.Addrs, err
	}
	select {
	case <-e.ready:
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	return e.addrs, e.err
}

// use returns a host's entry, which it makes if need be, or nil if the cache is closed.
func (c *cache) use(host string) *entry {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.ctx.Err() != nil {
		return nil
	}
	e := c.entries[host]
	if e == nil {
		if len(c.entries) >= c.settings.CacheSize {
			c.evict()
		}
		e = &entry{ready: make(chan struct{})}
		c.entries[host] = e
		go func() { //nolint:contextcheck // other callers share the look-up
			defer close(e.ready)
			// A reload may close the cache while requests wait for this.
			c.refresh(context.Background(), host, e)
		}()
	}
	e.used = time.Now()
	return e
}

func (c *cache) evict() {
	var name string
	var oldest *entry
	for host, e := range c.entries {
		if oldest == nil || e.used.Before(oldest.used) {
			name, oldest = host, e
		}
	}
	c.forget(name)
}

func (c *cache) forget(host string) {
	if e := c.entries[host]; e != nil && e.timer != nil {
		e.timer.Stop()
	}
	delete(c.entries, host)
}

func (c *cache) refresh(ctx context.Context, host string, e *entry) {
	answer, err := c.lookUp(ctx, host)
	ttl := min(max(answer.TTL, c.settings.MinTTL), c.settings.MaxTTL)
	c.mu.Lock()
	defer c.mu.Unlock()
	if err == nil {
		e.addrs, e.err, e.expires = answer.Addrs, nil, time.Now().Add(ttl)
	} else if e.addrs == nil || time.Since(e.expires) >= c.settings.MaxStale {
		e.addrs, e.err = nil, err
	}
	switch {
	case c.entries[host] != e:
	case e.err != nil || time.Since(e.used) > idleLimit:
		// A failure is not remembered, so a backend serves as soon as its name appears.
		c.forget(host)
	default:
		e.timer = time.AfterFunc(ttl, func() { c.refresh(c.ctx, host, e) })
	}
}

func (c *cache) close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for host := range c.entries {
		c.forget(host)
	}
	c.cancel()
}
