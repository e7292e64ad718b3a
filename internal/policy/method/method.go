// Package method is the stage that serves only certain methods.
package method

import (
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/reply"
)

var errDenied = &exchange.Failure{
	Cause: exchange.MethodNotAllowed, Err: errors.New("the route does not allow the method"),
}

// New returns the stage, or nil if no methods are listed.
func New(allowed []string) exchange.Stage {
	if len(allowed) == 0 {
		return nil
	}
	allow := strings.Join(allowed, ", ")
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if !slices.Contains(allowed, r.Method) {
				w.Header().Set("Allow", allow)
				reply.Fail(w, r, errDenied)
				return
			}
			next.ServeHTTP(w, r)
		})
	}
}
