package http1

import "sync"

const (
	trickleSize = 4 << 10
	bulkSize    = 256 << 10
)

var (
	trickleBuffers = sync.Pool{New: func() any { return new([trickleSize]byte) }}
	bulkBuffers    = sync.Pool{New: func() any { return new([bulkSize]byte) }}
)

// A CopyBuffer is the space through which a stream is copied. It is large while the stream runs
// fast, so that system calls are few, and small while it trickles, so that ten thousand quiet
// streams cost little memory. The zero value is ready; call Release when done.
type CopyBuffer struct {
	trickle *[trickleSize]byte
	bulk    *[bulkSize]byte
}

// Next returns the space for the next read, given how many bytes are likely to come: those that
// the last read brought, or those known to be waiting.
func (b *CopyBuffer) Next(likely int) []byte {
	if likely >= trickleSize {
		if b.bulk == nil {
			b.bulk = bulkBuffers.Get().(*[bulkSize]byte)
		}
		return b.bulk[:]
	}
	b.releaseBulk()
	if b.trickle == nil {
		b.trickle = trickleBuffers.Get().(*[trickleSize]byte)
	}
	return b.trickle[:]
}

// Release gives the space back.
func (b *CopyBuffer) Release() {
	b.releaseBulk()
	if b.trickle != nil {
		trickleBuffers.Put(b.trickle)
		b.trickle = nil
	}
}

func (b *CopyBuffer) releaseBulk() {
	if b.bulk != nil {
		bulkBuffers.Put(b.bulk)
		b.bulk = nil
	}
}
