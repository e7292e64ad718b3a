// Package subnet is the stage that serves only clients at certain addresses.
package subnet

import (
	"errors"
	"net/http"
	"net/netip"
	"slices"

	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/reply"
)

// Denied is the cause of a refusal.
const Denied exchange.Cause = "subnet_denied"

var errDenied = exchange.Refusal(http.StatusForbidden, Denied,
	errors.New("the client's address is not in allowed_subnets"))

// New returns the stage, or nil if there are no subnets. It calls denied for each refusal.
func New(allowed []netip.Prefix, denied func(*exchange.Exchange)) exchange.Stage {
	if len(allowed) == 0 {
		return nil
	}
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if x := exchange.Of(r); !Contain(allowed, x.Client) {
				denied(x)
				reply.Fail(w, r, errDenied)
				return
			}
			next.ServeHTTP(w, r)
		})
	}
}

// Contain reports whether addr is in any of subnets. An unknown address is in none.
func Contain(subnets []netip.Prefix, addr netip.Addr) bool {
	return slices.ContainsFunc(subnets, func(p netip.Prefix) bool { return p.Contains(addr) })
}
