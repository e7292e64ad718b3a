// Package replay lets several attempts read one request body. The body still streams: bytes are
// recorded as an attempt asks for them, up to a limit, and later attempts read the record first.
package replay

import (
	"errors"
	"io"
	"net/http"
	"slices"
	"sync"

	"github.com/awsutils/cwproxy/internal/exchange"
)

// ErrTooLarge ends a reader that needs bytes which another reader took past the limit.
var ErrTooLarge = errors.New("request body is too large to be read twice")

// readAheadBytes is the size of each read that [Body.Replayable] makes.
const readAheadBytes = 16 << 10

// A Body hands out readers of one source. It and its readers are safe for concurrent use, because
// an abandoned attempt may still be waiting for the client when the next one starts.
type Body struct {
	source io.ReadCloser
	limit  int64
	sized  bool // the source's declared length is within the limit

	mu      sync.Mutex
	changed sync.Cond // a read of the source ended, or a reader was closed
	record  []byte    // the first bytes of the source
	taken   int64     // bytes read from the source, recorded or not
	err     error     // what ended the source
	busy    bool      // a goroutine is reading the source, without holding mu
	users   int       // open readers, and the owner until it calls Release
}

// New records up to limit bytes of source, whose length is negative if unknown. The caller must
// call [Body.Release].
func New(source io.ReadCloser, length, limit int64) *Body {
	b := &Body{source: source, limit: limit, sized: length >= 0 && length <= limit, users: 1}
	b.changed.L = &b.mu
	return b
}

// Open returns a reader of the body from its first byte. Past the limit, only the reader that is
// furthest ahead can go on.
func (b *Body) Open() io.ReadCloser {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.users++
	return &reader{body: b}
}

// Replayable reports whether the body is within the limit and unbroken. If its length is unknown,
// finding out means waiting for the rest of it; open readers lose nothing by that.
func (b *Body) Replayable() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	for !b.sized && b.err == nil && b.taken <= b.limit {
		if b.busy {
			b.changed.Wait()
			continue
		}
		// One byte more than the limit tells a body that ends there from one that goes on.
		size := int(min(b.limit-b.taken, readAheadBytes)) + 1
		b.record = slices.Grow(b.record, size)
		end := len(b.record)
		n := b.take(b.record[end : end+size])
		b.record = b.record[:end+n]
	}
	return b.taken <= b.limit && (b.err == nil || errors.Is(b.err, io.EOF))
}

// Release says that no more readers will be opened. The source is closed with the last of them.
func (b *Body) Release() {
	b.mu.Lock()
	b.users--
	last := b.users == 0
	b.mu.Unlock()
	if last {
		_ = b.source.Close() // nobody is left to tell
	}
}

// take reads the source once. The caller holds mu, which is let go during the read.
func (b *Body) take(p []byte) int {
	b.busy = true
	b.mu.Unlock()
	n, err := b.source.Read(p)
	b.mu.Lock()
	b.busy = false
	b.taken += int64(n)
	b.err = err
	b.changed.Broadcast()
	return n
}

// A reader is one attempt's place in the body. The body's lock guards its fields.
type reader struct {
	body   *Body
	offset int64
	closed bool
}

func (r *reader) Read(p []byte) (int, error) {
	b := r.body
	b.mu.Lock()
	defer b.mu.Unlock()
	for b.busy && r.offset == b.taken && !r.closed {
		b.changed.Wait()
	}
	var n int
	switch {
	case r.closed:
		return 0, http.ErrBodyReadAfterClose
	case r.offset < int64(len(b.record)):
		n = copy(p, b.record[r.offset:])
	case r.offset < b.taken:
		return 0, ErrTooLarge
	case b.err == nil:
		n = b.take(p)
		if b.taken <= b.limit {
			b.record = append(b.record, p[:n]...)
		}
	}
	r.offset += int64(n)
	if r.offset < b.taken {
		return n, nil
	}
	return n, b.err
}

// Buffered serves [exchange.Buffered].
func (r *reader) Buffered() int {
	b := r.body
	b.mu.Lock()
	defer b.mu.Unlock()
	recorded := max(int64(len(b.record))-r.offset, 0)
	if b.busy || b.err != nil || r.offset+recorded < b.taken {
		return int(recorded)
	}
	return int(recorded) + exchange.Buffered(b.source)
}

func (r *reader) Close() error {
	b := r.body
	b.mu.Lock()
	wasOpen := !r.closed
	r.closed = true
	b.changed.Broadcast()
	b.mu.Unlock()
	if wasOpen {
		b.Release()
	}
	return nil
}
