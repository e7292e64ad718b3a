package cache

import (
	"bytes"
	"container/list"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/awsutils/cwproxy/internal/exchange"
)

// member is the proxy's name in Cache-Status.
const member = "cwproxy"

// An entry is a stored answer. It does not change once stored, so it is served without a lock.
type entry struct {
	freshness
	status int
	fields []field
	body   []byte

	slot   string   // the key, or its shared part
	vary   []string // the names in the answer's Vary
	varied string   // the values that the request had for them

	stamp atomic.Pointer[stamp]

	// These belong to the store.
	resource *resource
	use      *list.Element // nil unless it is stored
}

// A field's values have no spare capacity, so that a stage that appends to them makes a copy.
type field struct {
	name   string
	values []string
}

// setHeader keeps a copy of h, whose slices are about to be reused.
func (e *entry) setHeader(h http.Header) {
	for name, values := range h {
		if name != "Age" && name != "Content-Length" {
			e.fields = append(e.fields, field{name, slices.Clip(slices.Clone(values))})
		}
	}
	if h["Date"] == nil {
		e.fields = append(e.fields, field{"Date", []string{time.Now().UTC().Format(http.TimeFormat)}})
	}
}

func (e *entry) setBody(body []byte) {
	if e.body = body; e.status != http.StatusNoContent {
		e.fields = append(e.fields, field{"Content-Length", []string{strconv.Itoa(len(body))}})
	}
}

func (e *entry) get(name string) string {
	for _, f := range e.fields {
		if f.name == name && len(f.values) > 0 {
			return f.values[0]
		}
	}
	return ""
}

// size estimates the memory that the entry holds.
func (e *entry) size() int64 {
	const perEntry, perField = 768, 64
	n := perEntry + cap(e.body) + len(e.slot) + len(e.varied) + len(e.resource.host) + len(e.resource.target)
	for _, f := range e.fields {
		n += perField + len(f.name)
		for _, value := range f.values {
			n += len(value)
		}
	}
	return int64(n)
}

func (e *entry) matches(k *key, x *exchange.Exchange, r *http.Request) bool {
	if e.vary == nil {
		return true
	}
	var room [256]byte
	return string(k.appendVaried(room[:0], e.vary, x, r)) == e.varied
}

// updatedHeader returns the entry's header as a 304 leaves it. What describes the stored bytes
// stays, since later stages may have encoded them (RFC 9111 section 3.2).
func (e *entry) updatedHeader(news http.Header) http.Header {
	h := make(http.Header, len(e.fields))
	for _, f := range e.fields {
		h[f.name] = f.values
	}
	delete(h, "Date")
	for name, values := range news {
		switch name {
		case "Content-Encoding", "Content-Type", "Etag":
		case "Vary":
			h[name] = []string{strings.Join(varyNames(slices.Concat(h[name], values)), ", ")}
		default:
			h[name] = values
		}
	}
	return h
}

// A stamp holds the headers of a hit that change each second. Hits share it, and allocate nothing.
type stamp struct {
	seconds int64
	age     [1]string
	status  []string
}

func (e *entry) stampAt(now time.Time) *stamp {
	seconds := int64(e.age(now) / time.Second)
	s := e.stamp.Load()
	if s == nil || s.seconds != seconds {
		ttl := strconv.FormatInt(int64(e.lifetime/time.Second)-seconds, 10)
		s = &stamp{seconds, [1]string{strconv.FormatInt(seconds, 10)}, []string{member + "; hit; ttl=" + ttl}}
		e.stamp.Store(s)
	}
	return s
}

// serve answers r: in whole, in part or with 304.
func (e *entry) serve(w http.ResponseWriter, r *http.Request, age, cacheStatus []string) {
	h := w.Header()
	merging := len(h) > 0
	for _, f := range e.fields {
		if merging {
			mergeField(h, f.name, f.values)
		} else {
			h[f.name] = f.values
		}
	}
	h["Age"] = age
	addStatus(h, cacheStatus)
	if e.status == http.StatusOK && (r.Header["Range"] != nil || isConditional(r.Header)) {
		e.serveSelection(w, r)
		return
	}
	w.WriteHeader(e.status)
	if r.Method != http.MethodHead && len(e.body) > 0 {
		_, _ = w.Write(e.body) // the server sees to a client that has left
	}
}

func (e *entry) serveSelection(w http.ResponseWriter, r *http.Request) {
	if ranges := r.Header.Get("Range"); ranges != "" &&
		(r.Method != http.MethodGet || !strings.HasPrefix(ranges, "bytes=")) {
		r = r.Clone(r.Context())
		delete(r.Header, "Range") // RFC 9110 section 14.2
	}
	h := w.Header()
	delete(h, "Content-Length")
	if h["Content-Type"] == nil {
		h["Content-Type"] = nil // keeps ServeContent from guessing one
	}
	modified, _ := http.ParseTime(e.get("Last-Modified")) // zero stands for unknown
	http.ServeContent(w, r, "", modified, bytes.NewReader(e.body))
}

// mergeField follows the forwarder: a header that an earlier stage has set stands, unless it is of
// a kind that adds up.
func mergeField(h http.Header, name string, values []string) {
	switch earlier := h[name]; {
	case earlier == nil:
		h[name] = values
	case name == "Set-Cookie" || name == "Vary" || name == "Server-Timing":
		h[name] = slices.Concat(values, earlier)
	}
}

// addStatus puts the proxy's Cache-Status after those of caches nearer the origin.
func addStatus(h http.Header, status []string) {
	if earlier := h["Cache-Status"]; earlier != nil {
		status = slices.Concat(earlier, status)
	}
	h["Cache-Status"] = status
}
