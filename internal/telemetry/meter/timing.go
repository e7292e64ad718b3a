package meter

import (
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/awsutils/cwproxy/internal/exchange"
)

// ServerTiming is the stage that tells the client where the time before the answer went.
func ServerTiming(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		x := exchange.Of(r)
		x.Response.Edit(timing{routed: time.Since(x.Start)})
		next.ServeHTTP(w, r)
	})
}

type timing struct{ routed time.Duration }

func (t timing) EditHeader(x *exchange.Exchange, _ int, header http.Header) {
	total := time.Since(x.Start)
	value := fmt.Sprintf("route;dur=%.3f", milliseconds(t.routed))
	if fromBackend(x) {
		value += fmt.Sprintf(", backend_ttfb;dur=%.3f", milliseconds(total-t.routed))
	}
	value += fmt.Sprintf(", total;dur=%.3f", milliseconds(total))
	// The backend's own timings stay, in a slice that may be shared.
	header["Server-Timing"] = append(slices.Clip(header["Server-Timing"]), value)
}

func milliseconds(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }
