// Package reply writes the answers that the proxy gives itself when an exchange fails.
package reply

import (
	"net/http"
	"strconv"
	"strings"

	"github.com/awsutils/cwproxy/internal/exchange"
)

// Fail records f in r's exchange and tells the client, who learns the status but not the detail.
//
// If the client has left, or the response has begun, there is nothing truthful to add: Fail then
// aborts the response, and does not return.
func Fail(w http.ResponseWriter, r *http.Request, f *exchange.Failure) {
	x := exchange.Of(r)
	x.Failure = f
	if f.Cause == exchange.ClientLeft || x.Response.Status != 0 {
		panic(http.ErrAbortHandler)
	}
	status := f.Status()
	body := `{"error":"` + strings.ToLower(http.StatusText(status)) + `"}`
	h := w.Header()
	h.Set("Content-Type", "application/json")
	h.Set("Content-Length", strconv.Itoa(len(body)))
	w.WriteHeader(status)
	_, _ = w.Write([]byte(body)) // the failure that matters is recorded already
}
