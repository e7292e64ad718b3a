// Package rewrite is the stage that turns a backend's addresses into the proxy's, in response
// headers and in HTML, and that adds scripts and markup to pages.
//
// A page passes through as a stream, and leaves decoded: compression is a stage further out.
package rewrite

import (
	"maps"
	"net/http"
	"slices"
	"strings"
	"sync"

	"github.com/awsutils/cwproxy/internal/content/coding"
	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/field"
	"github.com/awsutils/cwproxy/internal/telemetry/metrics"
	"github.com/awsutils/cwproxy/internal/telemetry/notice"
)

// Options say what a route rewrites.
type Options struct {
	Addresses
	// HTML maps the addresses in pages too, and not only those in headers.
	HTML bool
	// Injections are added to pages, whatever HTML says.
	Injections []Injection
	// Brotli lets pages in that coding be decoded. Otherwise they pass as they are.
	Brotli bool

	// Duration takes the time spent on each page, and Buffers counts the buffers taken for them.
	Duration *metrics.Latency
	Buffers  *metrics.Counter
	// Notices hears of what could not be rewritten.
	Notices *notice.Limiter
}

type rewriter struct {
	Options
	additions
	next     http.Handler
	writers  sync.Pool
	scanners sync.Pool
	decoders coding.Decoders
}

// New returns the stage, or nil if it would change nothing.
func New(o Options) exchange.Stage {
	o.HTML = o.HTML && o.differ()
	if !o.differ() && len(o.Injections) == 0 {
		return nil
	}
	return func(next http.Handler) http.Handler {
		return &rewriter{
			Options: o, additions: newAdditions(o.Injections), next: next,
			writers:  sync.Pool{New: func() any { return new(writer) }},
			scanners: sync.Pool{New: func() any { return new(scanner) }},
		}
	}
}

func (rw *rewriter) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	pages := rw.changesPage(r)
	// An editor is cheapest, but it comes too late for a stage in between, such as the cache.
	if recorder, direct := w.(*exchange.Recorder); direct && (!pages || !mayWantPage(r)) {
		recorder.Edit(rw)
		rw.next.ServeHTTP(w, r)
		return
	}
	if !pages || r.Method != http.MethodGet || r.Header["Range"] == nil {
		rw.serve(w, r, false)
		return
	}
	// A range counts the backend's bytes, not ours. If it turns out to be of a page, the client
	// gets the whole, as RFC 9110, section 14.2 allows.
	before := w.Header().Clone()
	if dropped := rw.serve(w, r, true); dropped {
		clear(w.Header())
		maps.Copy(w.Header(), before)
		whole := r.Clone(r.Context())
		whole.Header.Del("Range")
		whole.Header.Del("If-Range")
		rw.serve(w, whole, false)
	}
}

// changesPage reports whether there would be something to do to a page in answer to r.
func (rw *rewriter) changesPage(r *http.Request) bool {
	return rw.HTML || rw.head != "" ||
		slices.ContainsFunc(rw.tails, func(in Injection) bool { return in.suits(r) })
}

// serve runs the later stages once, and reports whether it dropped their answer as part of a page.
func (rw *rewriter) serve(w http.ResponseWriter, r *http.Request, dropPart bool) (dropped bool) {
	out := rw.writers.Get().(*writer)
	*out = writer{ResponseWriter: w, rw: rw, request: r, dropPart: dropPart}
	defer out.release()
	rw.next.ServeHTTP(out, r)
	out.finish() // not reached if the body was cut
	return out.dropped
}

// EditHeader implements [exchange.HeaderEditor].
func (rw *rewriter) EditHeader(x *exchange.Exchange, _ int, header http.Header) {
	view{&rw.Addresses, x}.mapHeader(header)
}

// mayWantPage reports whether the client would take HTML for an answer.
func mayWantPage(r *http.Request) bool {
	switch field.First(r.Header["Sec-Fetch-Dest"]) {
	case "audio", "font", "image", "script", "style", "video":
		return false
	}
	accept := r.Header["Accept"]
	for _, line := range accept {
		if strings.Contains(line, "/*") || strings.Contains(line, "html") {
			return true
		}
	}
	return accept == nil
}

func isHTML(header http.Header) bool {
	return field.MediaType(field.First(header["Content-Type"])) == "text/html"
}

func hasPrefixFold(s, prefix string) bool {
	return len(s) >= len(prefix) && strings.EqualFold(s[:len(prefix)], prefix)
}
