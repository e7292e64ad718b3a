package http1

import "sync"

// bufferSize is one TLS record, and holds most messages whole.
const bufferSize = 16 << 10

// Buffers are borrowed only while they hold bytes, so an idle or waiting connection has none.
var buffers = sync.Pool{New: func() any { return new([bufferSize]byte) }}

// borrowBuffer returns an empty slice with room for bufferSize bytes.
func borrowBuffer() []byte { return buffers.Get().(*[bufferSize]byte)[:0] }

// returnBuffer takes back a buffer, unless it has been outgrown.
func returnBuffer(b []byte) {
	if cap(b) == bufferSize {
		buffers.Put((*[bufferSize]byte)(b[:bufferSize]))
	}
}
