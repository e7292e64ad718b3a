package exchange

import (
	"context"
	"net/http"

	"github.com/awsutils/cwproxy/internal/field"
)

// Past the forwarder a request's Header is nil, and its lines are in [Exchange.Sending]. A copy, or a
// request of the proxy's own, has an ordinary Header. The functions here take both kinds.

// Lines returns the header of a request for a backend. The list must not be changed, nor read once
// the round trip has returned.
func Lines(req *http.Request) field.List {
	if req.Header != nil {
		return field.ListOf(req.Header)
	}
	return Of(req).Sending
}

// HeaderValue returns the first value of a canonical name in a request for a backend, or "".
func HeaderValue(req *http.Request, name string) string {
	if req.Header == nil {
		return Of(req).Sending.Get(name)
	}
	return field.First(req.Header[name])
}

// ResponseValue is [HeaderValue] for the response to the exchange's last attempt, until the forwarder
// relays it.
func (x *Exchange) ResponseValue(res *http.Response, name string) string {
	if res.Header == nil {
		return x.Received.Get(name)
	}
	return field.First(res.Header[name])
}

// CloneHeader returns the header of a request for a backend as a new map.
func CloneHeader(req *http.Request) http.Header {
	if req.Header != nil {
		return req.Header.Clone()
	}
	return Of(req).Sending.Header()
}

// Clone is [http.Request.Clone] for a request for a backend. The copy has an ordinary Header, and so
// will its response.
func Clone(ctx context.Context, req *http.Request) *http.Request {
	clone := req.Clone(ctx)
	if req.Header == nil {
		clone.Header = CloneHeader(req)
	}
	return clone
}
