package exchange

import (
	"slices"
	"sync"
)

// Rivals keeps the attempts of one request that run side by side on different backends.
type Rivals struct {
	mu      sync.Mutex
	claimed []string
}

// Claim reports whether an attempt may go to the backend with the given id, which no other then
// can. A nil Rivals, which is that of an attempt on its own, allows every backend.
func (r *Rivals) Claim(backend string) bool {
	if r == nil {
		return true
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if slices.Contains(r.claimed, backend) {
		return false
	}
	r.claimed = append(r.claimed, backend)
	return true
}
