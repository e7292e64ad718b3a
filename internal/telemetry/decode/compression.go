// Package decode turns a captured body into UTF-8 text, undoing its content encodings and charset.
package decode

import (
	"bytes"
	"errors"
	"io"
	"runtime"
	"slices"
	"strings"
	"sync"

	"github.com/andybalholm/brotli"
	"github.com/klauspost/compress/flate"
	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zlib"
	"github.com/klauspost/compress/zstd"
)

const (
	maxEncodings  = 4
	maxZstdWindow = 8 << 20 // the most that RFC 9659 lets HTTP use
)

var errUnknownEncoding = errors.New("unknown content encoding")

// A Decompressor undoes content encodings in bounded memory. It is safe for concurrent use.
type Decompressor struct {
	limit int
	// turns bounds the decoders at work, since a few bytes of Brotli can claim a 16 MiB window.
	turns   chan struct{}
	readers sync.Pool
}

// NewDecompressor returns a decompressor that yields at most limit bytes of each body.
func NewDecompressor(limit int) *Decompressor {
	return &Decompressor{
		limit:   limit,
		turns:   make(chan struct{}, runtime.GOMAXPROCS(0)),
		readers: sync.Pool{New: func() any { return new(readers) }},
	}
}

// Decompress undoes the encodings that a Content-Encoding header lists, and reports whether text is
// only the start of the content. Data that is not in the stated encoding comes back as it is.
func (d *Decompressor) Decompress(data []byte, encodings string) (text []byte, cut bool) {
	names := strings.Split(strings.ToLower(encodings), ",")
	if len(names) > maxEncodings {
		return data, false
	}
	d.turns <- struct{}{}
	defer func() { <-d.turns }()
	r, _ := d.readers.Get().(*readers)
	for _, name := range slices.Backward(names) {
		if name = strings.TrimSpace(name); name == "" || name == "identity" {
			continue
		}
		var out bytes.Buffer
		reader, err := r.open(name, data)
		if err == nil {
			_, err = out.ReadFrom(io.LimitReader(reader, int64(d.limit)+1))
		}
		if err != nil && out.Len() == 0 && !errors.Is(err, io.ErrUnexpectedEOF) {
			break
		}
		data = out.Bytes()[:min(out.Len(), d.limit)]
		cut = cut || err != nil || out.Len() > d.limit
	}
	d.readers.Put(r)
	return data, cut
}

// readers holds the decoders that are costly to make.
type readers struct {
	gzip   gzip.Reader
	brotli *brotli.Reader
	zstd   *zstd.Decoder
}

func (r *readers) open(encoding string, data []byte) (io.Reader, error) {
	source := bytes.NewReader(data)
	switch encoding {
	case "gzip", "x-gzip":
		return &r.gzip, r.gzip.Reset(source)
	case "deflate": // meant to have a zlib header, and often sent without
		if reader, err := zlib.NewReader(source); err == nil {
			return reader, nil
		}
		return flate.NewReader(bytes.NewReader(data)), nil
	case "br":
		if r.brotli == nil {
			r.brotli = brotli.NewReader(source)
		}
		return r.brotli, r.brotli.Reset(source)
	case "zstd":
		if r.zstd != nil {
			return r.zstd, r.zstd.Reset(source)
		}
		var err error
		r.zstd, err = zstd.NewReader(source, zstd.WithDecoderConcurrency(1), // so, no goroutines
			zstd.WithDecoderMaxWindow(maxZstdWindow), zstd.WithDecoderMaxMemory(maxZstdWindow))
		return r.zstd, err
	}
	return nil, errUnknownEncoding
}
