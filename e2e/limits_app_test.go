//go:build linux

package e2e

import (
	"cmp"
	"compress/gzip"
	"fmt"
	"hash/crc32"
	"io"
	"maps"
	"net/http"
	"strconv"
	"strings"
	"sync"
)

// A sizedApp is a backend whose answers have the sizes that a query asks for.
type sizedApp struct {
	mu    sync.Mutex
	calls map[string][]string // by the query's id: the receipt of each request that came whole
	gate  sync.RWMutex        // while it is locked, requests with hold wait
}

// padding returns n bytes of text.
func padding(n int) string { return strings.Repeat("0123456789abcdef", n/16+1)[:n] }

// padFields returns count fields whose values have size bytes together.
func padFields(count, size int) http.Header {
	header := http.Header{}
	for i := range count {
		header.Set(fmt.Sprint("Pad-", i), padding((size+i)/count))
	}
	return header
}

// receipt sums up a body and the padding in its header and trailer.
func receipt(body io.Reader, fields ...*http.Header) (string, error) {
	sum := crc32.NewIEEE()
	n, err := io.Copy(sum, body)
	var count, size int
	for _, header := range fields {
		for name, values := range *header {
			if strings.HasPrefix(name, "Pad-") {
				count, size = count+len(values), size+len(strings.Join(values, ""))
			}
		}
	}
	return fmt.Sprintf("%d %x %d %d", n, sum.Sum32(), count, size), err
}

// seen returns the receipts of the requests with an id.
func (a *sizedApp) seen(id string) []string {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.calls[id]
}

func (a *sizedApp) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	query := r.URL.Query()
	number := func(name string) int { n, _ := strconv.Atoi(query.Get(name)); return n }
	got, err := receipt(r.Body, &r.Header, &r.Trailer)
	if err != nil {
		panic(http.ErrAbortHandler)
	}
	if id := query.Get("id") + r.Header.Get("X-Hexon-Shadow-Name"); id != "" {
		a.mu.Lock()
		a.calls[id] = append(a.calls[id], got)
		a.mu.Unlock()
	}
	for range number("hints") {
		w.WriteHeader(http.StatusEarlyHints)
	}
	maps.Copy(w.Header(), padFields(number("fields"), number("pad")))
	w.Header().Set("Receipt", got)
	w.Header().Set("Content-Type", cmp.Or(query.Get("type"), "text/plain"))
	if query.Has("vary") {
		w.Header().Set("Vary", "Variant")
	}
	var body io.Writer = w
	if query.Has("gzip") {
		w.Header().Set("Content-Encoding", "gzip")
		zipped, _ := gzip.NewWriterLevel(w, gzip.BestSpeed)
		defer zipped.Close()
		body = zipped
	}
	if query.Has("sized") {
		w.Header().Set("Content-Length", query.Get("size"))
	}
	w.WriteHeader(cmp.Or(number("status"), http.StatusOK))
	_, _ = io.WriteString(body, query.Get("before")+padding(number("size"))+query.Get("after"))
	if query.Has("flush") {
		w.(http.Flusher).Flush()
	}
	if query.Has("hold") || query.Has("hold-copy") && r.Header.Get("X-Hexon-Shadow") != "" {
		a.gate.RLock()
		defer a.gate.RUnlock()
	}
}
