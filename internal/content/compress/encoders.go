package compress

import (
	"bufio"
	"io"
	"sync"
	"sync/atomic"

	"github.com/andybalholm/brotli"
	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"

	"github.com/awsutils/cwproxy/internal/content/coding"
)

const (
	// maxEncoders bounds the answers that are being compressed at once, as a slow client holds its
	// encoder for as long as it likes.
	maxEncoders = 256

	windowBits    = 18 // of zstd and Brotli
	gzipLevel     = 5
	brotliQuality = 4
	outputBytes   = 16 << 10
)

// Encoders keeps encoders for reuse, and bounds how many are at work. A proxy has one for all its
// routes. The zero value is ready.
type Encoders struct {
	busy atomic.Int32
	idle [coding.Unknown]sync.Pool
}

// get returns an encoder that writes to w, or nil if too many are at work.
func (p *Encoders) get(c coding.Coding, w io.Writer) *encoder {
	if p.busy.Add(1) > maxEncoders {
		p.busy.Add(-1)
		return nil
	}
	e, ok := p.idle[c].Get().(*encoder)
	if !ok {
		e = &encoder{coding: c, stream: newStream(c), out: bufio.NewWriterSize(nil, outputBytes)}
	}
	e.out.Reset(w)
	e.stream.Reset(e.out)
	e.pending = false
	return e
}

func (p *Encoders) put(e *encoder) {
	e.out.Reset(nil)
	p.idle[e.coding].Put(e)
	p.busy.Add(-1)
}

// A stream is a library's encoder. None starts a goroutine, so one may be dropped half way.
type stream interface {
	io.WriteCloser
	Flush() error
	Reset(io.Writer)
}

// newStream ignores errors, which only invalid options cause.
func newStream(c coding.Coding) stream {
	switch c {
	case coding.Zstd:
		s, _ := zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithZeroFrames(true),
			zstd.WithEncoderConcurrency(1), zstd.WithWindowSize(1<<windowBits), zstd.WithLowerEncoderMem(true))
		return s
	case coding.Brotli:
		return brotli.NewWriterOptions(nil, brotli.WriterOptions{Quality: brotliQuality, LGWin: windowBits})
	default:
		s, _ := gzip.NewWriterLevel(nil, gzipLevel)
		return s
	}
}

// An encoder compresses one body at a time.
type encoder struct {
	coding  coding.Coding
	stream  stream
	out     *bufio.Writer // gathers the stream's small writes, which would each become a chunk
	pending bool          // something was written since the last flush
}

func (e *encoder) write(p []byte) (int, error) {
	e.pending = e.pending || len(p) > 0
	return e.stream.Write(p)
}

func (e *encoder) flush() error {
	if !e.pending {
		return nil
	}
	e.pending = false
	if err := e.stream.Flush(); err != nil {
		return err
	}
	return e.out.Flush()
}

func (e *encoder) close() error {
	if err := e.stream.Close(); err != nil {
		return err
	}
	return e.out.Flush()
}
