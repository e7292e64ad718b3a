package sink

import (
	"bytes"
	"io"
	"slices"
	"sync"
)

// maxRelayedLine is the longest line of another process that is kept whole.
const maxRelayedLine = 1 << 20

// A Shared is an output that the proxy shares with another process. The system may interleave large
// writes to a pipe, so the other process writes to the proxy instead, and they take turns by lines.
type Shared struct {
	mu      sync.Mutex
	w       io.Writer
	midLine bool // the relayed text ended inside a line
}

// NewShared returns a shared output that leads to w.
func NewShared(w io.Writer) *Shared { return &Shared{w: w} }

// Write writes the proxy's own whole lines.
func (s *Shared) Write(lines []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.midLine {
		if _, err := s.w.Write([]byte{'\n'}); err != nil {
			return 0, err
		}
		s.midLine = false
	}
	return s.w.Write(lines)
}

// Relay copies r to the output in whole lines until r ends. A slow output holds r up, as it would
// the process behind r. A broken one does not, so that the process lives on.
func (s *Shared) Relay(r io.Reader) {
	var pending []byte
	for {
		pending = slices.Grow(pending, 32<<10)
		start := len(pending)
		n, err := r.Read(pending[start:cap(pending)])
		pending = pending[:start+n]

		end := 0
		if i := bytes.LastIndexByte(pending[start:], '\n'); i >= 0 {
			end = start + i + 1
		}
		if err != nil || len(pending)-end > maxRelayedLine {
			end = len(pending)
		}
		if end > 0 {
			s.relay(pending[:end])
			pending = slices.Delete(pending, 0, end)
		}
		if err != nil {
			return
		}
	}
}

func (s *Shared) relay(text []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	_, _ = s.w.Write(text) // the proxy's own writes report a broken output
	s.midLine = text[len(text)-1] != '\n'
}
