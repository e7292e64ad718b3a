// Package fixed answers every request with the same reply.
package fixed

import (
	"io"
	"net/http"
	"strconv"

	"github.com/awsutils/cwproxy/internal/config"
)

// New returns the handler.
func New(reply config.Respond) http.Handler {
	if reply.Status == http.StatusNoContent || reply.Status == http.StatusNotModified {
		return http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(reply.Status) })
	}
	kind, length := []string{reply.ContentType}, []string{strconv.Itoa(len(reply.Body))}
	return http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		header := w.Header()
		header["Content-Type"], header["Content-Length"] = kind, length
		w.WriteHeader(reply.Status)
		_, _ = io.WriteString(w, reply.Body) // a client that has left needs no telling
	})
}
