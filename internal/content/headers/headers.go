// Package headers is the stage that sets and removes response headers.
package headers

import (
	"fmt"
	"net/http"

	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/exchange"
)

// An editor holds the values to set by canonical name. A header with none is removed.
type editor map[string][]string

// New returns the stage, or nil if it would change nothing. global applies to a route that has no
// headers of its own.
func New(route config.ResponseHeaders, global map[string]string) (exchange.Stage, error) {
	e := editor{}
	e.want("Permissions-Policy", route.PermissionsPolicy)
	e.want("Referrer-Policy", route.ReferrerPolicy)
	e.want("Content-Security-Policy", route.CSP)
	listed := route.Headers
	if listed == nil {
		listed = global
	}
	for name, value := range listed {
		switch name = http.CanonicalHeaderKey(name); name {
		case "Transfer-Encoding", "Content-Length", "Connection", "Keep-Alive", "Upgrade",
			"Proxy-Connection", "Te":
			return nil, fmt.Errorf("%s belongs to the connection and cannot be changed; remove it", name)
		}
		e.want(name, value)
	}
	if len(e) == 0 {
		return nil, nil
	}
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			exchange.Of(r).Response.Edit(e)
			next.ServeHTTP(w, r)
		})
	}, nil
}

func (e editor) want(name, value string) {
	switch value {
	case "":
		delete(e, name)
	case "-":
		e[name] = nil
	default:
		e[name] = []string{value}
	}
}

// EditHeader implements [exchange.HeaderEditor].
func (e editor) EditHeader(_ *exchange.Exchange, _ int, header http.Header) {
	for name, values := range e {
		if values == nil && name != "Date" && name != "Content-Type" {
			delete(header, name)
		} else {
			header[name] = values // nil keeps a server from adding its own
		}
	}
}
