package cache

import (
	"context"
	"log/slog"
	"net/http"
	"slices"
	"time"
)

// The bounds on a route's revalidations in the background.
const (
	maxRefreshes   = 64
	refreshTimeout = time.Minute
)

// refresh revalidates an entry in the background, unless that is under way.
func (v *visit) refresh(stale *entry) {
	c := v.cache
	if c.refreshing.Add(1) > maxRefreshes {
		c.refreshing.Add(-1)
		return
	}
	claim, own := c.store.claim(&v.key, stale, true, true)
	if !own {
		c.refreshing.Add(-1)
		return
	}
	ctx, cancel := context.WithTimeout(c.open, refreshTimeout)
	detached := v.detach(ctx)
	go func() {
		defer c.refreshing.Add(-1)
		defer cancel()
		defer detached.report()
		detached.fetch(claim, stale)
	}()
}

// detach returns a visit that asks for the whole answer, and outlives v and its client.
func (v *visit) detach(ctx context.Context) *visit {
	// A backend that takes the PROXY protocol is told the address that the client came to.
	ctx = context.WithValue(ctx, http.LocalAddrContextKey, v.x.Value(http.LocalAddrContextKey))
	x := v.x.Detach(ctx, nobody{})
	r := x.Request()
	r.Method, r.ContentLength = http.MethodGet, 0
	delete(r.Header, "Range")
	delete(r.Header, "If-Range")
	detached := *v
	detached.w, detached.r, detached.x, detached.key.text = &x.Response, r, x, slices.Clone(v.key.text)
	return &detached
}

// report logs a failed refresh, and contains its panic, for which there is no server.
func (v *visit) report() {
	var problem any = v.x.Failure
	if p := recover(); p != nil && p != any(http.ErrAbortHandler) {
		problem = p
	} else if v.x.Failure == nil || v.cache.open.Err() != nil {
		return
	}
	v.cache.notices.Log(slog.LevelWarn, "refresh", "a stale answer could not be refreshed",
		slog.String("event", "proxy.cache"), slog.String("route", v.cache.opts.Route),
		slog.String("path", v.x.Path), slog.Any("error", problem))
}

// nobody is the client of a refresh. It is its own header.
type nobody http.Header

func (n nobody) Header() http.Header       { return http.Header(n) }
func (nobody) WriteHeader(int)             {}
func (nobody) Write(p []byte) (int, error) { return len(p), nil }
func (nobody) Flush()                      {}
