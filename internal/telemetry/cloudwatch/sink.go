package cloudwatch

import (
	"errors"
	"sync"
	"time"
)

const maxSpare = 4 // empty slabs kept for reuse

var (
	errFull   = errors.New("the buffer is full")
	errSize   = errors.New("an entry is empty or larger than CloudWatch allows")
	errClosed = errors.New("delivery had already stopped")
)

// A Sink takes the entries for one log group. It is safe for concurrent use.
type Sink struct {
	maxMemory int
	wake      chan struct{} // tells the courier that a batch was opened or closed, or of a drop

	mu      sync.Mutex
	open    *batch   // the batch being filled, if any
	ready   []*batch // closed batches that the courier has not collected
	spare   [][]byte
	memory  int // the charges of all batches
	closed  bool
	off     bool
	dropped uint64
	cause   error // of the last drop
}

func newSink(maxMemory int) *Sink {
	return &Sink{maxMemory: maxMemory, wake: make(chan struct{}, 1)}
}

// Write queues a copy of entry, which must be UTF-8 of at most [MaxEventBytes]. It never blocks:
// an entry for which there is no room is dropped and counted.
func (s *Sink) Write(entry []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.off {
		return
	}
	if err := s.add(entry, time.Now()); err != nil {
		s.dropped, s.cause = s.dropped+1, err
		if !errors.Is(err, errFull) { // with a full buffer, the courier is awake already
			s.signal()
		}
	}
}

// Dropped returns how many entries have been lost.
func (s *Sink) Dropped() uint64 {
	total, _ := s.drops()
	return total
}

func (s *Sink) add(entry []byte, now time.Time) error {
	switch {
	case s.closed:
		return errClosed
	case len(entry) == 0 || len(entry) > MaxEventBytes:
		return errSize
	case s.open != nil && !s.open.takes(entry, now):
		s.ready, s.open = append(s.ready, s.open), nil
		s.signal()
	}
	if s.open == nil {
		if s.memory+slabBytes > s.maxMemory {
			return errFull
		}
		s.open = &batch{body: s.takeSlab()}
		s.signal()
	}
	b := s.open
	b.add(entry, now)
	s.memory += cap(b.body) - b.charge
	b.charge = cap(b.body)
	return nil
}

func (s *Sink) signal() {
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

// enqueue adds a batch that is already in the spool.
func (s *Sink) enqueue(b *batch) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.ready = append(s.ready, b)
	s.signal()
}

// A draft is the open batch as it stood at one moment. The zero draft stands for none.
type draft struct {
	batch   *batch
	body    []byte
	entries int
	first   time.Time
}

// collect hands over the closed batches and shows the open one, or with cut closes that one too.
func (s *Sink) collect(cut bool) (closed []*batch, open draft) {
	s.mu.Lock()
	defer s.mu.Unlock()
	closed, s.ready = s.ready, nil
	if b := s.open; b != nil && cut {
		closed, s.open = append(closed, b), nil
	} else if b != nil {
		open = draft{batch: b, body: b.body, entries: b.entries, first: b.first}
	}
	return closed, open
}

// slab returns an empty buffer for a batch from the spool. The calls in flight bound their number.
func (s *Sink) slab() []byte {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.takeSlab()
}

func (s *Sink) takeSlab() []byte {
	last := len(s.spare) - 1
	if last < 0 {
		return make([]byte, 0, slabBytes)
	}
	slab := s.spare[last]
	s.spare[last], s.spare = nil, s.spare[:last]
	return slab
}

// release takes back the memory of a closed batch.
func (s *Sink) release(b *batch) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if cap(b.body) == slabBytes && len(s.spare) < maxSpare {
		s.spare = append(s.spare, b.body[:0])
	}
	s.memory -= b.charge
	b.body, b.charge = nil, 0
}

func (s *Sink) drop(entries int, cause error) {
	if entries <= 0 {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.dropped, s.cause = s.dropped+uint64(entries), cause
}

func (s *Sink) drops() (total uint64, lastCause error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.dropped, s.cause
}

// close refuses further entries.
func (s *Sink) close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
}

func (s *Sink) turnOff() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.off, s.open, s.ready, s.dropped = true, nil, nil, 0
}
