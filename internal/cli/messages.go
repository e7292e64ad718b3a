package cli

import (
	"io"
	"log/slog"
	"sync"
	"time"
)

// maxQueuedBytes bounds the messages that wait for standard error.
const maxQueuedBytes = 256 << 10

// A messageQueue is a writer that never blocks, so that a stalled standard error cannot stall the
// request that logs to it. Each write is kept or dropped whole, and drops are reported.
type messageQueue struct {
	out io.Writer

	mu      sync.Mutex
	queued  []byte
	dropped int
	// writing is set while a goroutine empties the queue, which closes it when done.
	writing chan struct{}
}

func newMessageQueue(out io.Writer) *messageQueue { return &messageQueue{out: out} }

func (q *messageQueue) Write(message []byte) (int, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.queued)+len(message) > maxQueuedBytes {
		q.dropped++
	} else {
		q.queued = append(q.queued, message...)
	}
	if q.writing == nil {
		q.writing = make(chan struct{})
		go q.empty()
	}
	return len(message), nil
}

func (q *messageQueue) empty() {
	for {
		batch, dropped := q.take()
		if batch == nil && dropped == 0 {
			return
		}
		_, _ = q.out.Write(batch) // there is nowhere left to report a failure
		if dropped > 0 {
			slog.New(slog.NewTextHandler(q.out, nil)).
				Warn("dropped messages that standard error could not take", "count", dropped)
		}
	}
}

// take removes all that waits. When nothing does, it ends the caller's turn as the writer.
func (q *messageQueue) take() (batch []byte, dropped int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	batch, dropped = q.queued, q.dropped
	q.queued, q.dropped = nil, 0
	if batch == nil && dropped == 0 {
		close(q.writing)
		q.writing = nil
	}
	return batch, dropped
}

// flush waits until the queue is empty, or for timeout.
func (q *messageQueue) flush(timeout time.Duration) {
	q.mu.Lock()
	writing := q.writing
	q.mu.Unlock()
	if writing == nil {
		return
	}
	select {
	case <-writing:
	case <-time.After(timeout):
	}
}
