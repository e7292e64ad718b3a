package http1

import (
	"net/http"
	"net/url"
	"sync"

	"github.com/awsutils/cwproxy/internal/field"
)

// A serverRequest is all the memory that serving one request takes, with that of the response which
// a [Client] fetches for it. Reusing it is worth a tenth of the CPU time in the "plain" scenario of
// bench/. Under load it leaves the processor's cache whenever the request waits, so it is cleared
// when it is taken, not when it is put back, and the parts that few requests touch come last.
type serverRequest struct {
	http.Request
	url    url.URL
	ctx    requestContext
	body   *requestBody // nil if there is none
	header http.Header
	trip   trip
	lines  [16]field.Line // of the request while it is parsed, and then of the trip
	values [16]string     // of header

	responseHeader http.Header
	responseValues [12]string
}

var serverRequests = sync.Pool{New: func() any { return newServerRequest(http.Header{}, http.Header{}) }}

func newServerRequest(header, responseHeader http.Header) *serverRequest {
	r := &serverRequest{header: header, responseHeader: responseHeader}
	r.trip.lines = r.lines[:0]
	return r
}

func beginRequest(c *serverConn) *serverRequest {
	r := serverRequests.Get().(*serverRequest)
	r.header, r.url, r.ctx = emptied(r.header), url.URL{}, requestContext{conn: c}
	r.ctx.spare.Store(&r.trip)
	r.Request = *(&http.Request{
		URL: &r.url, Proto: "HTTP/1.1", ProtoMajor: 1, ProtoMinor: 1, Header: r.header, Body: http.NoBody,
		RemoteAddr: c.remoteAddr, TLS: c.tls,
	}).WithContext(&r.ctx)
	return r
}

// recycle gives r up for reuse. Another goroutine may still hold a request that had a body, or
// whose context was waited on; of such a request only the maps are reused.
func (r *serverRequest) recycle(w *responseWriter) {
	if w.header != nil {
		r.responseHeader = emptied(r.responseHeader)
	}
	if r.body != nil || r.ctx.awaited.Load() != nil {
		r = newServerRequest(r.header, r.responseHeader)
	}
	serverRequests.Put(r)
}

// emptied returns h cleared, or a new map if h has grown so large that clearing it would stay slow.
func emptied(h http.Header) http.Header {
	if len(h) > 28 {
		return http.Header{}
	}
	clear(h)
	return h
}
