// Package maintenance is the stage that closes a route for a while.
package maintenance

import (
	"errors"
	"math"
	"net/http"
	"strconv"

	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/policy/subnet"
	"github.com/awsutils/cwproxy/internal/reply"
)

// Closed is the cause of a refusal.
const Closed exchange.Cause = "maintenance"

var errClosed = exchange.Refusal(http.StatusServiceUnavailable, Closed,
	errors.New("the route is closed for maintenance"))

// New returns the stage, or nil if the route is open.
func New(m *config.Maintenance) exchange.Stage {
	if m == nil || !m.Enabled {
		return nil
	}
	seconds := strconv.Itoa(int(math.Ceil(m.RetryAfter.Seconds())))
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if subnet.Contain(m.BypassSubnets, exchange.Of(r).Client) {
				next.ServeHTTP(w, r)
				return
			}
			if m.RetryAfter > 0 {
				w.Header().Set("Retry-After", seconds)
			}
			w.Header().Set("Cache-Control", "no-store")
			reply.Fail(w, r, errClosed)
		})
	}
}
