// Package requestid is the stage that gives each exchange an id, for the backend, the client and
// the log.
package requestid

import (
	"crypto/rand"
	"encoding/hex"
	"net/http"
	"strings"

	"github.com/awsutils/cwproxy/internal/exchange"
)

const maxLength = 128

// New returns the stage, or nil if no header is named. An id that the request brings is kept, so
// that it can be followed across proxies, unless it could do harm in a log.
func New(header string) exchange.Stage {
	if header == "" {
		return nil
	}
	name := echo(http.CanonicalHeaderKey(header))
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			x := exchange.Of(r)
			if sent := r.Header[string(name)]; len(sent) == 1 && wellFormed(sent[0]) {
				x.ID = sent[0]
			} else {
				var id [16]byte
				_, _ = rand.Read(id[:]) // it never fails
				x.ID = hex.EncodeToString(id[:])
			}
			x.Vouch(string(name), x.ID)
			x.Response.Edit(&name)
			next.ServeHTTP(w, r)
		})
	}
}

func wellFormed(id string) bool {
	const allowed = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_.:=+/"
	return id != "" && len(id) <= maxLength && strings.Trim(id, allowed) == ""
}

// An echo is the name of the response header that gets the id.
type echo string

// EditHeader implements [exchange.HeaderEditor].
func (e *echo) EditHeader(x *exchange.Exchange, _ int, header http.Header) {
	header[string(*e)] = []string{x.ID}
}
