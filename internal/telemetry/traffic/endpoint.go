package traffic

import (
	"net/http"
	"strings"
	"sync"

	"github.com/awsutils/cwproxy/internal/telemetry/entry"
	"github.com/awsutils/cwproxy/internal/telemetry/shape"
)

const otherEndpoint = shape.OtherPath

// endpoints is the bounded set of values of the Endpoint dimension, each of which is billed.
type endpoints struct {
	template bool
	limit    int

	mu   sync.RWMutex
	seen map[string]string // each to itself, so that a look-up by bytes yields a string
}

// name returns the endpoint under which a request for path is counted.
func (e *endpoints) name(path string, status int) string {
	if strings.TrimSpace(path) == "" {
		return otherEndpoint
	}
	key := make([]byte, 0, 128)
	if e.template {
		key = shape.AppendTemplate(key, path)
	} else {
		key = shape.AppendPrintable(key, path)
	}
	e.mu.RLock()
	name, ok := e.seen[string(key)]
	full := len(e.seen) >= e.limit
	e.mu.RUnlock()
	switch {
	case ok:
		return name
	case full || status == http.StatusNotFound || len(key) > entry.MaxDimension:
		return otherEndpoint
	}
	return e.admit(string(key))
}

func (e *endpoints) admit(name string) string {
	e.mu.Lock()
	defer e.mu.Unlock()
	if _, ok := e.seen[name]; !ok && len(e.seen) >= e.limit {
		return otherEndpoint
	}
	e.seen[name] = name
	return name
}
