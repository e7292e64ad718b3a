package rewrite

import (
	"fmt"
	"log/slog"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/awsutils/cwproxy/internal/content/coding"
	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/field"
	"github.com/awsutils/cwproxy/internal/reply"
)

// A writer maps a response's header, and sends the body through a scanner if it is a page.
// Writers are reused.
type writer struct {
	http.ResponseWriter
	rw      *rewriter
	request *http.Request

	begun             bool
	dropPart, dropped bool
	page              *scanner  // nil unless the body is a page
	decoding          *decoding // nil unless that is compressed
	spent             time.Duration
}

// WriteHeader implements [http.ResponseWriter].
func (w *writer) WriteHeader(status int) {
	if !w.begun {
		w.begun = status >= http.StatusOK || status == http.StatusSwitchingProtocols
		v := view{&w.rw.Addresses, exchange.Of(w.request)}
		v.mapHeader(w.Header())
		if w.begun && w.rw.changesPage(w.request) && v.x.Failure == nil {
			w.begin(v, status, w.Header())
		}
	}
	if !w.dropped {
		w.ResponseWriter.WriteHeader(status)
	}
}

// begin decides what becomes of the body, and makes the header say so.
func (w *writer) begin(v view, status int, header http.Header) {
	if status == http.StatusNotModified {
		w.confirm(header)
		return
	}
	if status < http.StatusOK || status == http.StatusNoContent || !isHTML(header) || !mayChange(header) {
		return
	}
	code := coding.Of(header["Content-Encoding"])
	if code == coding.Unknown || code == coding.Brotli && !w.rw.Brotli {
		w.note(slog.LevelDebug, "coding", "page not rewritten: its coding is unknown or turned off")
		return
	}
	if status == http.StatusPartialContent {
		w.dropped = w.dropPart
		return
	}
	for _, name := range []string{
		"Content-Length", "Content-Encoding", "Accept-Ranges",
		"Content-Digest", "Repr-Digest", "Digest", "Content-Md5",
	} {
		delete(header, name)
	}
	coding.WeakenETag(header)
	w.rw.admit(header)
	tail := w.rw.tail(w.request)
	if tail != "" {
		header["Cache-Control"] = []string{privately(header)}
		delete(header, "Etag")
		delete(header, "Last-Modified")
	}
	if w.request.Method == http.MethodHead {
		return
	}
	w.rw.Buffers.Inc()
	w.page = w.rw.scanners.Get().(*scanner)
	w.page.reset(w.ResponseWriter, document{view: v, added: &w.rw.additions, mapped: w.rw.HTML, tail: tail})
	if code != coding.Identity {
		w.decoding = newDecoding(&w.rw.decoders, code, w.page)
	}
}

// confirm edits a 304, whose fields replace those that the client stored with the page.
func (w *writer) confirm(header http.Header) {
	w.rw.admit(header)
	if tag := field.First(header["Etag"]); tag != "" {
		if sent, _, found := strings.Cut(field.First(w.request.Header["If-None-Match"]), tag); found &&
			strings.HasSuffix(sent, "W/") {
			coding.WeakenETag(header)
		}
	}
}

func mayChange(header http.Header) bool {
	return !hasPrefixFold(field.First(header["Content-Disposition"]), "attachment") &&
		!hasDirective(header, "no-transform")
}

// privately returns the Cache-Control of a page that has been made for one caller.
func privately(header http.Header) string {
	if hasDirective(header, "no-store") {
		return "private, no-store"
	}
	return "private, no-cache"
}

func hasDirective(header http.Header, directive string) bool {
	return slices.ContainsFunc(header["Cache-Control"], func(line string) bool {
		return strings.Contains(strings.ToLower(line), directive)
	})
}

// Write implements [http.ResponseWriter].
func (w *writer) Write(p []byte) (n int, err error) {
	if !w.begun {
		w.WriteHeader(http.StatusOK)
	}
	switch {
	case w.dropped:
		return len(p), nil
	case w.page == nil:
		return w.ResponseWriter.Write(p)
	}
	began := time.Now()
	if w.decoding == nil {
		n, err = w.page.Write(p)
	} else {
		n, err = w.decoding.Write(p)
		w.failIfCorrupt(err)
	}
	w.spent += time.Since(began)
	return n, err
}

// failIfCorrupt cuts the response if err is the decoder's, and not the client's.
func (w *writer) failIfCorrupt(err error) {
	if err != nil && w.page.err == nil {
		_ = w.FlushError() // shows the client how far the page got
		reply.Fail(w, w.request, &exchange.Failure{
			Cause: exchange.BadResponse, Err: fmt.Errorf("decoding the page: %w", err),
		})
	}
}

// finish ends a body that has arrived whole.
func (w *writer) finish() {
	if w.page == nil {
		return
	}
	if w.decoding != nil {
		w.failIfCorrupt(w.decoding.Close())
	}
	if err := w.page.Close(); err != nil {
		reply.Fail(w, w.request, &exchange.Failure{Cause: exchange.ClientLeft, Err: err})
	}
	w.rw.Duration.Observe(w.spent)
	if w.page.skipped {
		w.note(slog.LevelWarn, "tag", "a tag too large to buffer was passed on without rewriting")
	}
}

func (w *writer) note(level slog.Level, kind, message string) {
	w.rw.Notices.Log(level, kind, message,
		slog.String("event", "proxy.rewrite"), slog.String("app", exchange.Of(w.request).Route))
}

func (w *writer) release() {
	if w.decoding != nil {
		w.decoding.stop()
	}
	if w.page != nil {
		w.page.reset(nil, document{})
		w.rw.scanners.Put(w.page)
	}
	// A request's body may be read, and so 100 Continue be written, after the handler has returned.
	if rw := w.rw; w.request.ContentLength == 0 {
		*w = writer{}
		rw.writers.Put(w)
	}
}

// FlushError serves [http.ResponseController]. Only an unfinished tag is held back.
func (w *writer) FlushError() error {
	if !w.begun {
		w.WriteHeader(http.StatusOK)
	}
	if w.dropped {
		return nil
	}
	return http.NewResponseController(w.ResponseWriter).Flush()
}

// Unwrap serves [http.ResponseController].
func (w *writer) Unwrap() http.ResponseWriter { return w.ResponseWriter }

// Bypass returns the writer underneath if the rest of the body may go straight to it, or else nil.
func (w *writer) Bypass() http.ResponseWriter {
	if !w.begun || w.dropped || w.page != nil {
		return nil
	}
	return w.ResponseWriter
}
