// Package forward is the one forwarder. It turns a client's request into the request for a backend,
// and streams the answer back, whatever protocol either side speaks.
package forward

import (
	"errors"
	"net/http"
	"sync"

	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/reply"
)

// New returns the handler that forwards a route's requests through next. Once next has returned, it
// must not touch the request, except for its body and trailer.
func New(route config.Route, next http.RoundTripper) http.Handler {
	t := route.Timeouts
	return &forwarder{
		route:    route,
		timeouts: exchange.Timeouts{Connect: t.Connect, Send: t.Send, Read: t.Read},
		next:     next,
	}
}

type forwarder struct {
	route    config.Route
	timeouts exchange.Timeouts
	next     http.RoundTripper
}

// A call is the forwarder's state for one exchange. Calls are reused.
type call struct {
	w      http.ResponseWriter
	out    http.Request
	header http.Header // out's
	values [8]string   // for the headers that are added
	used   int         // of values
	body   *clientBody // nil if the request has none
}

var calls = sync.Pool{New: func() any { return &call{header: http.Header{}} }}

func (c *call) release() {
	if header := c.header; len(header) <= 56 { // clearing a map costs as much as it ever held
		clear(header)
		*c = call{header: header}
		calls.Put(c)
	}
}

var errConnect = errors.New("CONNECT is not served: this is a reverse proxy")

func (f *forwarder) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if r.Method == http.MethodConnect {
		w.Header().Set("Allow", "GET, HEAD, POST, PUT, PATCH, DELETE, OPTIONS")
		w.Header().Set("Connection", "close") // a hopeful client's next bytes are no request
		reply.Fail(w, r, &exchange.Failure{Cause: exchange.MethodNotAllowed, Err: errConnect})
		return
	}
	if limit := f.route.MaxBodyBytes; limit > 0 && r.ContentLength > limit {
		reply.Fail(w, r, bodyTooLarge(limit))
		return
	}

	c := calls.Get().(*call)
	c.w = w
	x := exchange.Of(r)
	x.Timeouts, x.Interim = f.timeouts, c
	upgrade := f.prepare(c, x, r)

	res, err := f.next.RoundTrip(&c.out)
	switch {
	case err != nil:
	case res.StatusCode == http.StatusSwitchingProtocols:
		err = c.tunnel(res, upgrade, f.route.Timeouts.Tunnel)
	default:
		err = c.relay(res)
	}
	if err != nil {
		reply.Fail(w, r, c.blame(err))
	}
	c.release()
}

// blame puts the client's body first: if that broke, everything else followed from it.
func (c *call) blame(err error) *exchange.Failure {
	if c.body != nil {
		if f := c.body.failure.Load(); f != nil {
			return f
		}
	}
	return exchange.AsFailure(err)
}
