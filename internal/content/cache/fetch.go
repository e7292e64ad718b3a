package cache

import (
	"bytes"
	"maps"
	"net/http"
	"strconv"
	"strings"
	"time"
)

// A mode is what a fetch does with the backend's answer.
type mode uint8

const (
	undecided   mode = iota
	passing          // it goes to the client only
	storing          // it goes to the client and the store
	revalidated      // it is a 304, and the client gets the entry that it confirms
	fallingBack      // it is an error, and the client gets the stale entry
)

// A fetch is the writer that later stages answer to when the cache cannot. It has a header of its
// own, so that nothing which earlier stages have set for this one request is stored.
type fetch struct {
	*visit
	claim  *claim
	stale  *entry // nil if nothing was stored
	asked  time.Time
	header http.Header

	mode   mode
	status int
	entry  *entry // the one being stored, or confirmed
	length int64  // as declared; -1 is none
	spool  *spool // while storing
}

func (v *visit) fetch(c *claim, stale *entry) {
	f := &fetch{visit: v, claim: c, stale: stale, asked: time.Now(), header: http.Header{}}
	defer func() { // an aborted answer ends in a panic
		f.settle(outcome{})
		_ = f.drain() // the server sees to a client that has left
	}()
	v.next.ServeHTTP(f, f.request())
	f.WriteHeader(http.StatusOK)
	switch f.mode {
	case revalidated:
		f.serveEntry(f.entry)
	case fallingBack:
		f.serveEntry(stale)
	default:
		f.finish()
	}
}

func (f *fetch) settle(o outcome) { f.cache.store.settle(f.claim, o) }

// request returns what to send on. With a stale entry, its validators replace the client's.
func (f *fetch) request() *http.Request {
	if f.stale == nil {
		return f.r
	}
	r := *f.r
	r.Header = maps.Clone(r.Header)
	delete(r.Header, "If-None-Match")
	delete(r.Header, "If-Modified-Since")
	if tag := f.stale.get("Etag"); tag != "" {
		r.Header.Set("If-None-Match", tag)
	}
	if date := f.stale.get("Last-Modified"); date != "" {
		r.Header.Set("If-Modified-Since", date)
	}
	return &r
}

func (f *fetch) Header() http.Header { return f.header }

func (f *fetch) WriteHeader(status int) {
	if f.mode != undecided {
		return
	}
	if status < http.StatusOK {
		f.writeInterim(status)
		return
	}
	f.status = status
	switch {
	case f.stale != nil && status == http.StatusNotModified:
		f.confirm()
	case f.stale != nil && isOutage(status) && f.stale.servesOnError(&f.wants, time.Now()):
		f.mode = fallingBack
		f.settle(outcome{})
	default:
		f.begin()
	}
}

func isOutage(status int) bool {
	return status == http.StatusInternalServerError ||
		status >= http.StatusBadGateway && status <= http.StatusGatewayTimeout
}

func (f *fetch) writeInterim(status int) {
	h := f.w.Header()
	kept := maps.Clone(h) // these are for the final response
	clear(h)
	maps.Copy(h, f.header)
	f.w.WriteHeader(status)
	clear(h)
	maps.Copy(h, kept)
}

// newEntry returns an entry without its body, and whether it may be stored.
func (f *fetch) newEntry(status int, h http.Header) (*entry, bool) {
	fresh, ok := judge(&f.cache.opts.Cache, status, h, f.asked)
	e := &entry{freshness: fresh, status: status, slot: string(f.key.text), vary: varyNames(h["Vary"])}
	if e.public {
		e.slot = e.slot[:f.key.shared]
	}
	e.varied = string(f.key.appendVaried(nil, e.vary, f.x, f.r))
	return e, ok && (e.public || !f.key.nameless)
}

func (f *fetch) confirm() {
	h := f.stale.updatedHeader(f.header)
	e, storable := f.newEntry(f.stale.status, h)
	e.setHeader(h)
	e.setBody(f.stale.body)
	f.mode, f.entry = revalidated, e
	if storable {
		f.settle(outcome{fresh: e, outdated: f.stale})
	} else {
		f.settle(outcome{outdated: f.stale, unstorable: true})
	}
}

// begin sends the head of the backend's answer on, and decides whether to store the answer.
func (f *fetch) begin() {
	var err error
	if f.length, err = strconv.ParseInt(f.header.Get("Content-Length"), 10, 64); err != nil {
		f.length = -1
	}
	e, storable := f.newEntry(f.status, f.header)
	if storable && f.r.Method == http.MethodGet && f.x.Failure == nil && f.length <= f.cache.opts.MaxEntryBytes {
		e.setHeader(f.header)
		f.mode, f.entry, f.spool = storing, e, newSpool(f.w)
	} else {
		f.pass()
	}
	h := f.w.Header()
	for name, values := range f.header {
		mergeField(h, name, values)
	}
	addStatus(h, f.cacheStatus())
	f.w.WriteHeader(f.status)
}

// pass gives up storing. An error of the backend's says nothing against the stale entry.
func (f *fetch) pass() {
	f.mode = passing
	o := outcome{unstorable: asksForWhole(f.r, f.stale)}
	if f.status < http.StatusInternalServerError && f.status != http.StatusTooManyRequests {
		o.outdated = f.stale
	}
	f.settle(o)
}

func (f *fetch) cacheStatus() []string {
	status := member + "; fwd=miss"
	if f.stale != nil {
		reason := "stale"
		if f.stale.staleness(f.asked) < 0 {
			reason = "request"
		}
		status = member + "; fwd=" + reason + "; fwd-status=" + strconv.Itoa(f.status)
	}
	if f.mode == storing {
		status += "; stored"
	}
	return []string{status}
}

func (f *fetch) Write(p []byte) (int, error) {
	f.WriteHeader(http.StatusOK)
	switch f.mode {
	case revalidated, fallingBack:
		return len(p), nil
	case storing:
		if f.reserve(int64(len(p))) {
			f.spool.add(p)
			return len(p), nil
		}
		f.pass()
		if err := f.drain(); err != nil {
			return 0, err
		}
	default:
	}
	return f.w.Write(p)
}

// reserve reports whether there is room for n more bytes, in this body and in all that are coming.
func (f *fetch) reserve(n int64) bool {
	c := f.cache
	if int64(len(f.spool.body))+n > c.opts.MaxEntryBytes {
		return false
	}
	if c.buffered.Add(n) > c.opts.MaxBytes {
		c.buffered.Add(-n)
		return false
	}
	return true
}

// Flush implements [http.Flusher].
func (f *fetch) Flush() { _ = f.FlushError() }

// FlushError serves [http.ResponseController].
func (f *fetch) FlushError() error {
	f.WriteHeader(http.StatusOK)
	switch f.mode {
	case passing:
		return http.NewResponseController(f.w).Flush()
	case storing:
		f.spool.flush()
	default:
	}
	return nil
}

// Unwrap serves [http.ResponseController].
func (f *fetch) Unwrap() http.ResponseWriter { return f.w }

// drain waits until the client has what was spooled.
func (f *fetch) drain() error {
	s := f.spool
	if s == nil {
		return nil
	}
	f.spool = nil
	defer f.cache.buffered.Add(-int64(len(s.body)))
	return s.close()
}

// finish stores an answer that has come whole, and passes its trailers on.
func (f *fetch) finish() {
	trailers := maps.Clone(f.header)
	maps.DeleteFunc(trailers, func(name string, _ []string) bool {
		return !strings.HasPrefix(name, http.TrailerPrefix)
	})
	if f.mode == storing && f.x.Failure == nil && len(trailers) == 0 &&
		(f.length < 0 || f.length == int64(len(f.spool.body))) {
		f.entry.setBody(bytes.Clone(f.spool.body)) // without the spare capacity
		f.settle(outcome{fresh: f.entry, outdated: f.stale})
	}
	f.settle(outcome{})
	_ = f.drain() // the server sees to a client that has left
	for name, values := range trailers {
		delete(f.w.Header(), strings.TrimPrefix(name, http.TrailerPrefix))
		f.w.Header()[name] = values
	}
}

func (f *fetch) serveEntry(e *entry) {
	e.serve(f.w, f.r, e.stampAt(time.Now()).age[:], f.cacheStatus())
}
