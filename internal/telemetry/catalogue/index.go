package catalogue

import (
	"bytes"
	"cmp"
	"maps"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/awsutils/cwproxy/internal/telemetry/entry"
	"github.com/awsutils/cwproxy/internal/telemetry/shape"
)

// sidecarRoute is the name that metrics give to the route that the log leaves nameless.
const sidecarRoute = "app"

// An endpoint is the live form of an [Endpoint].
type endpoint struct {
	key     string
	count   atomic.Int64
	last    atomic.Int64 // in Unix milliseconds
	samples allowance

	// The catalogue's lock guards the rest.
	seen      Endpoint
	answer    member
	changes   []Change // not yet reported
	changedAt time.Time
	removed   bool
}

// stale reports whether the endpoint may give way to others.
func (e *endpoint) stale(now time.Time) bool {
	idle := now.Sub(time.UnixMilli(e.last.Load()))
	return idle > 24*time.Hour || idle > time.Minute && e.count.Load() < settleAfter
}

// An index finds endpoints by a key: the template, route, method and status, in that order.
type index struct {
	mu        sync.RWMutex
	endpoints map[string]*endpoint
	templates map[string]bool
}

// find returns the endpoint of t, which it adds if it can, or nil and whether room was lacking.
func (x *index) find(t *entry.Traffic) (e *endpoint, full bool) {
	key := appendTemplate(make([]byte, 0, 192), t.Request.Path)
	template, status := key, t.Response.Status
	key = append(append(append(append(key, 0), t.Route...), 0), t.Request.Method...)
	key = append(key, byte(status/100), byte(status%100)) //nolint:gosec // a status has three digits

	x.mu.RLock()
	e, full = x.endpoints[string(key)], len(x.endpoints) >= maxEndpoints
	// Anybody can make up paths that do not exist.
	madeUp := e == nil && status == http.StatusNotFound && !x.templates[string(template)]
	x.mu.RUnlock()
	switch {
	case e != nil || madeUp:
		return e, false
	case full || len(template)+len(t.Request.Method) > maxPathBytes:
		return nil, true
	}
	e = &endpoint{key: string(key), seen: Endpoint{
		Key:   Key{cmp.Or(t.Route, sidecarRoute), string(template), strings.Clone(t.Request.Method), status},
		Host:  strings.Clone(t.Request.Host[:min(len(t.Request.Host), maxPathBytes)]),
		First: t.Start.UTC().Truncate(time.Millisecond),
	}}
	e.last.Store(t.Start.UnixMilli())
	e = x.add(e)
	return e, e == nil
}

// appendTemplate also takes a segment with an email address for an identifier.
func appendTemplate(dst []byte, path string) []byte {
	dst = shape.AppendTemplate(dst, path)
	if bytes.IndexByte(dst, '@') < 0 && bytes.IndexByte(dst, '%') < 0 {
		return dst
	}
	segments := strings.Split(string(dst), "/")
	for i, segment := range segments {
		if strings.Contains(segment, "@") || strings.Contains(segment, "%40") {
			segments[i] = "{id}"
		}
	}
	return append(dst[:0], strings.Join(segments, "/")...)
}

func (x *index) add(e *endpoint) *endpoint {
	x.mu.Lock()
	defer x.mu.Unlock()
	if x.endpoints[e.key] == nil && len(x.endpoints) < maxEndpoints {
		x.endpoints[e.key], x.templates[e.seen.Template] = e, true
	}
	return x.endpoints[e.key]
}

func (x *index) remove(e *endpoint) {
	x.mu.Lock()
	defer x.mu.Unlock()
	delete(x.endpoints, e.key)
	delete(x.templates, e.seen.Template)
}

func (x *index) all() []*endpoint {
	x.mu.RLock()
	defer x.mu.RUnlock()
	return slices.Collect(maps.Values(x.endpoints))
}
