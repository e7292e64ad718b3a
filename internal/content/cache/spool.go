package cache

import (
	"net/http"
	"sync"
)

// A spool gathers a body at the backend's pace and sends it on at the client's, so that a slow
// client holds up nobody who waits for the same answer. A body that comes in one piece needs no
// goroutine. Its methods belong to the handler's goroutine.
type spool struct {
	w http.ResponseWriter

	mu   sync.Mutex // guards changes to body, and the sender's reading of it
	body []byte

	wake, done chan struct{} // nil until the first flush
	// These belong to the sender until it is done.
	sent int
	err  error
}

func newSpool(w http.ResponseWriter) *spool { return &spool{w: w} }

func (s *spool) add(p []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.body = append(s.body, p...)
}

// flush has what was added sent, without waiting for that.
func (s *spool) flush() {
	if s.wake == nil {
		s.wake, s.done = make(chan struct{}, 1), make(chan struct{})
		go func() {
			defer close(s.done)
			for range s.wake {
				if s.send(); s.err == nil {
					s.err = http.NewResponseController(s.w).Flush()
				}
			}
		}()
	}
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

func (s *spool) send() {
	s.mu.Lock()
	rest := s.body[s.sent:]
	s.mu.Unlock()
	if s.sent += len(rest); len(rest) > 0 && s.err == nil {
		_, s.err = s.w.Write(rest)
	}
}

// close writes the rest. After it, the writer is the caller's again.
func (s *spool) close() error {
	if s.wake != nil {
		close(s.wake)
		<-s.done
	}
	s.send()
	return s.err
}
