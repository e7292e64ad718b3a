package http1

import (
	"net/http"
	"net/url"
	"sync"
)

// A serverRequest is all the memory that serving one request takes, with that of the response which
// a [Client] fetches for it. Reusing it keeps it in the processor's cache, which is worth a tenth
// of the CPU time in the "plain" scenario of bench/.
type serverRequest struct {
	http.Request
	url    url.URL
	ctx    requestContext
	body   *requestBody // nil if there is none
	values [8]string
	trip   trip

	blank          *http.Request // has the context, which cannot be set any other way
	responseHeader http.Header
}

var serverRequests = sync.Pool{New: func() any {
	return newServerRequest(http.Header{}, http.Header{}, http.Header{})
}}

func newServerRequest(header, responseHeader, tripHeader http.Header) *serverRequest {
	r := &serverRequest{responseHeader: responseHeader, trip: trip{header: tripHeader}}
	r.blank = (&http.Request{
		URL: &r.url, Proto: "HTTP/1.1", ProtoMajor: 1, ProtoMinor: 1, Header: header, Body: http.NoBody,
	}).WithContext(&r.ctx)
	return r
}

func beginRequest(c *serverConn) *serverRequest {
	r := serverRequests.Get().(*serverRequest)
	r.Request, r.url = *r.blank, url.URL{}
	r.RemoteAddr, r.TLS = c.remoteAddr, c.tls
	r.ctx = requestContext{conn: c}
	r.ctx.spare.Store(&r.trip)
	return r
}

// recycle gives r up for reuse. Another goroutine may still hold a request that had a body, or
// whose context was waited on; of such a request only the maps are reused.
func (r *serverRequest) recycle() {
	header, responseHeader := emptied(r.blank.Header), emptied(r.responseHeader)
	switch {
	case r.ctx.awaited.Load() != nil:
		r = newServerRequest(header, responseHeader, http.Header{})
	case r.body != nil:
		r = newServerRequest(header, responseHeader, emptied(r.trip.header))
	default:
		r.blank.Header, r.responseHeader, r.trip.header = header, responseHeader, emptied(r.trip.header)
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
