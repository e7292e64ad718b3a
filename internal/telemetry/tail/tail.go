// Package tail lets a few viewers watch log entries as they are written. A slow viewer loses
// entries, and never holds up their writer.
package tail

import (
	"bytes"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
)

const (
	maxViewers = 16
	maxQueued  = 4 << 20 // bytes that wait for one viewer
)

// A Hub hands entries to its viewers. The zero value has none. It is safe for concurrent use.
type Hub struct {
	mu      sync.Mutex                // orders the changes of viewers
	viewers atomic.Pointer[[]*viewer] // never changed in place
}

// Write offers an entry to the viewers. It does not block or keep entry, and does nothing while
// nobody watches.
func (h *Hub) Write(entry []byte) {
	var shared []byte
	for _, v := range h.watching() {
		if !v.filter.mayMatch(entry) {
			continue
		}
		if shared == nil {
			shared = bytes.Clone(entry)
		}
		v.offer(shared)
	}
}

func (h *Hub) watching() []*viewer {
	if viewers := h.viewers.Load(); viewers != nil {
		return *viewers
	}
	return nil
}

func (h *Hub) join(f filter) (*viewer, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if len(h.watching()) >= maxViewers {
		return nil, fmt.Errorf("%d tails are open already; close one", maxViewers)
	}
	v := &viewer{filter: f, wake: make(chan struct{}, 1)}
	h.viewers.Store(new(append(slices.Clone(h.watching()), v)))
	return v, nil
}

func (h *Hub) leave(v *viewer) {
	h.mu.Lock()
	defer h.mu.Unlock()
	rest := slices.DeleteFunc(slices.Clone(h.watching()), func(other *viewer) bool { return other == v })
	h.viewers.Store(&rest)
}

type viewer struct {
	filter filter
	wake   chan struct{}

	mu      sync.Mutex
	entries [][]byte
	queued  int // their bytes
	dropped int // all after entries, so that the notice stands where the gap is
}

func (v *viewer) offer(entry []byte) {
	v.mu.Lock()
	// An empty queue takes an entry of any size.
	if v.dropped > 0 || v.queued > 0 && v.queued+len(entry) > maxQueued {
		v.dropped++
	} else {
		v.entries, v.queued = append(v.entries, entry), v.queued+len(entry)
	}
	v.mu.Unlock()
	select {
	case v.wake <- struct{}{}:
	default:
	}
}

// take empties the queue, and returns the lines to send.
func (v *viewer) take() []byte {
	v.mu.Lock()
	entries, dropped := v.entries, v.dropped
	v.entries, v.queued, v.dropped = nil, 0, 0
	v.mu.Unlock()

	var lines []byte
	for _, entry := range entries {
		if v.filter.matches(entry) {
			lines = append(append(lines, entry...), '\n')
		}
	}
	if dropped > 0 {
		lines = fmt.Appendf(lines, `{"_t":"DROPPED","count":%d}`+"\n", dropped)
	}
	return lines
}
