// Package cache is a shared HTTP cache after RFC 9111, with the stale answers of RFC 5861 and the
// Cache-Status header of RFC 9211. Each route has its own, in memory.
package cache

import (
	"context"
	"log/slog"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/reply"
	"github.com/awsutils/cwproxy/internal/telemetry/metrics"
	"github.com/awsutils/cwproxy/internal/telemetry/notice"
)

// NotCached is the cause of the refusal of a request that would take only a stored answer.
const NotCached exchange.Cause = "not_cached"

// Options configures a route's cache.
type Options struct {
	config.Cache
	// Route is the route's name.
	Route string
	// PassForwarded says that the backend gets the X-Forwarded-* values of any peer.
	PassForwarded bool
	// IdentityHeaders are those, besides X-Hexon-*, in which later stages describe a verified caller.
	IdentityHeaders []string
	Metrics         *metrics.Registry
	Log             *slog.Logger
}

// A Cache holds the answers of one route.
type Cache struct {
	opts    Options
	store   *store
	notices *notice.Limiter

	buffered   atomic.Int64 // bytes of bodies on their way in
	refreshing atomic.Int64 // revalidations in the background
	open       context.Context
	close      context.CancelFunc

	hits, misses                      atomic.Int64
	fullHits, notModifiedHits, missed *metrics.Counter
	invalidated                       *metrics.Counter
}

// New returns an empty cache.
func New(opts Options) *Cache {
	m := opts.Metrics
	hits := m.Counter("proxy_cache_hits", "Requests answered from the cache.", "app", "type")
	misses := m.Counter("proxy_cache_misses", "Requests that the cache sent to a backend.", "app")
	c := &Cache{
		opts:            opts,
		store:           newStore(opts.MaxEntries, opts.MaxBytes, m.Gauge("proxy_cache_size", "Cached answers.")),
		notices:         notice.NewLimiter(opts.Log, time.Second),
		fullHits:        hits.With(opts.Route, "full"),
		notModifiedHits: hits.With(opts.Route, "304"),
		missed:          misses.With(opts.Route),
		invalidated:     m.Counter("proxy_cache_invalidated", "Cached answers dropped by reloads."),
	}
	c.opts.Vary = varyNames(opts.Vary)
	c.open, c.close = context.WithCancel(context.Background())
	return c
}

// Close empties the cache for good. Requests under way still get their answers.
func (c *Cache) Close() {
	c.close()
	c.invalidated.Add(int64(c.store.close()))
}

// Stage is the cache as an [exchange.Stage].
func (c *Cache) Stage(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		x := exchange.Of(r)
		switch r.Method {
		case http.MethodGet, http.MethodHead:
		case http.MethodOptions, http.MethodTrace:
			next.ServeHTTP(w, r)
			return
		default:
			x.Response.Edit(invalidator{c.store})
			next.ServeHTTP(w, r)
			return
		}
		r = settleBody(r)
		wants := requestDirectives(r.Header)
		if wants.noStore || bypasses(r) {
			x.Response.Edit(bypassed{})
			next.ServeHTTP(w, r)
			return
		}
		v := visits.Get().(*visit)
		v.cache, v.next, v.w, v.r, v.x, v.wants = c, next, w, r, x, wants
		v.key.build(&c.opts, x, r)
		v.serve()
		*v = visit{key: key{text: v.key.text[:0]}}
		visits.Put(v)
	})
}

// A visit is one request that the cache may answer. Visits are reused.
type visit struct {
	cache *Cache
	next  http.Handler
	w     http.ResponseWriter
	r     *http.Request
	x     *exchange.Exchange
	key   key
	wants directives
}

var visits = sync.Pool{New: func() any { return new(visit) }}

// maxWaits bounds the fetches that one request waits for. The first may bring another variant, or
// lose its client.
const maxWaits = 2

func (v *visit) serve() {
	c := v.cache
	for waits, now := 0, v.x.Start; ; waits, now = waits+1, time.Now() {
		e := c.store.find(&v.key, v.x, v.r)
		switch {
		case e == nil:
		case e.satisfies(&v.wants, now):
			v.hit(e, now)
			return
		case e.servesWhileRevalidating(&v.wants, now):
			v.refresh(e)
			v.hit(e, now)
			return
		}
		if v.wants.onlyIfCached {
			reply.Fail(v.w, v.r, exchange.Refusal(http.StatusGatewayTimeout, NotCached, nil))
			return
		}
		patience := c.opts.CollapseTimeout - now.Sub(v.x.Start)
		collapses := waits < maxWaits && patience > 0 && !v.wants.noCache && v.wants.maxAge != 0 &&
			(e == nil || e.lifetime > 0)
		claim, own := c.store.claim(&v.key, e, collapses, asksForWhole(v.r, e))
		if own {
			c.misses.Add(1)
			c.missed.Inc()
			v.fetch(claim, e)
			return
		}
		v.await(claim, patience)
	}
}

func (v *visit) await(other *claim, patience time.Duration) {
	timer := time.NewTimer(patience)
	defer timer.Stop()
	select {
	case <-other.done:
	case <-timer.C:
	case <-v.r.Context().Done():
		reply.Fail(v.w, v.r, &exchange.Failure{Cause: exchange.ClientLeft, Err: v.r.Context().Err()})
	}
}

func (v *visit) hit(e *entry, now time.Time) {
	c, stamp := v.cache, e.stampAt(now)
	c.hits.Add(1)
	e.serve(v.w, v.r, stamp.age[:], stamp.status)
	if v.x.Response.Status == http.StatusNotModified {
		c.notModifiedHits.Inc()
	} else {
		c.fullHits.Inc()
	}
}

// Stats describes a cache, as the admin API shows it.
type Stats struct {
	Route      string `json:"route"`
	Entries    int    `json:"entries"`
	MaxEntries int    `json:"max_entries"`
	Bytes      int64  `json:"bytes"`
	MaxBytes   int64  `json:"max_bytes"`
	Hits       int64  `json:"hits"`
	Misses     int64  `json:"misses"`
	Evictions  int64  `json:"evictions"`
}

// Stats returns the cache's present state.
func (c *Cache) Stats() Stats {
	s := c.store
	s.mu.Lock()
	defer s.mu.Unlock()
	return Stats{
		Route: c.opts.Route, Entries: s.byUse.Len(), MaxEntries: s.maxEntries,
		Bytes: s.bytes, MaxBytes: s.maxBytes,
		Hits: c.hits.Load(), Misses: c.misses.Load(), Evictions: s.evictions,
	}
}
