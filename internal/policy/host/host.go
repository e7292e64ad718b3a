// Package host is the stage that serves only certain hosts.
package host

import (
	"errors"
	"net/http"

	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/reply"
	"github.com/awsutils/cwproxy/internal/route"
)

// Denied is the cause of a refusal.
const Denied exchange.Cause = "host_denied"

var errDenied = exchange.Refusal(http.StatusBadRequest, Denied,
	errors.New("the host is not in allowed_hosts"))

// New returns the stage, or nil if no hosts are listed. They are spelled like those of routes.
func New(allowed []string) (exchange.Stage, error) {
	if len(allowed) == 0 {
		return nil, nil
	}
	serves, err := route.Hosts(allowed)
	if err != nil {
		return nil, err
	}
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if !serves(r) {
				reply.Fail(w, r, errDenied)
				return
			}
			next.ServeHTTP(w, r)
		})
	}, nil
}
