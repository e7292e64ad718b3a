package http1

import (
	"bytes"
	"io"
	"math"
	"net/http"
)

const (
	maxChunkLine     = 4 << 10
	maxTrailerBytes  = 64 << 10
	maxTrailerFields = 200
)

// A framing finds the end of one body (RFC 9112 sections 6.3 and 7.1). It does no I/O: its user
// takes the remaining bytes of data, then calls advance, until it is done.
type framing struct {
	remaining int64
	next      boundary // what follows the remaining bytes
	lenient   bool
	searched  int         // how much of the trailer holds no blank line
	trailer   http.Header // filled in at the end of a chunked body
}

type boundary uint8

const (
	atEnd boundary = iota
	atClose
	atChunkSize
	atChunkEnd
	atTrailer
)

func sized(length int64) framing { return framing{remaining: length} }
func untilClose() framing        { return framing{remaining: math.MaxInt64, next: atClose} }

func chunked(trailer http.Header, lenient bool) framing {
	return framing{next: atChunkSize, trailer: trailer, lenient: lenient}
}

func (f *framing) done() bool { return f.remaining == 0 && f.next == atEnd }

// advance consumes one piece of chunk syntax from b, and returns its length: 0 if b is too short.
func (f *framing) advance(b []byte) (int, error) {
	switch f.next {
	case atChunkEnd:
		if len(b) < 2 {
			return 0, nil
		}
		if b[0] != '\r' || b[1] != '\n' {
			return 0, malformed("a chunk is longer than its size")
		}
		f.next = atChunkSize
		return 2, nil
	case atChunkSize:
		return f.readChunkSize(b)
	default:
		return f.readTrailer(b)
	}
}

// readChunkSize insists on CRLF from servers too, since parsers differ on anything else.
func (f *framing) readChunkSize(b []byte) (int, error) {
	end := bytes.IndexByte(b[:min(len(b), maxChunkLine)], '\n')
	if end < 0 && len(b) < maxChunkLine {
		return 0, nil
	}
	if end < 1 || b[end-1] != '\r' {
		return 0, malformed("a chunk's size line is too long or lacks CRLF")
	}
	size, rest, ok := parseHex(b[:end-1])
	if extension := bytes.TrimLeft(rest, " \t"); len(extension) > 0 {
		ok = ok && extension[0] == ';' && !hasControl(string(extension))
	} else if len(rest) > 0 {
		ok = ok && f.lenient
	}
	if !ok {
		return 0, malformed("a chunk's size is malformed")
	}
	f.remaining, f.next = size, atChunkEnd
	if size == 0 {
		f.next = atTrailer
	}
	return end + 1, nil
}

func parseHex(b []byte) (n int64, rest []byte, ok bool) {
	for i, c := range b {
		digit := c - '0'
		if digit > 9 {
			if digit = c | 0x20 - 'a'; digit > 5 {
				return n, b[i:], i > 0
			}
			digit += 10
		}
		if n > math.MaxInt64>>4 {
			return 0, nil, false
		}
		n = n<<4 | int64(digit)
	}
	return n, nil, len(b) > 0
}

func (f *framing) readTrailer(b []byte) (int, error) {
	switch {
	case bytes.HasPrefix(b, []byte("\r\n")):
		f.next = atEnd
		return 2, nil
	case len(b) > 0 && b[0] == '\n':
		return 0, malformed("a line ends without CRLF")
	}
	end := blankLineEnd(b, f.searched)
	if end > maxTrailerBytes || end < 0 && len(b) >= maxTrailerBytes {
		return 0, tooLarge("the trailer is too large")
	}
	if end < 0 {
		f.searched = max(len(b)-2, 0)
		return 0, nil
	}
	parsed := fields{lenient: f.lenient, limit: maxTrailerFields}
	if err := parsed.parse(string(b[:end])); err != nil {
		return 0, err
	}
	for name, values := range parsed.list.Header() {
		if allowedInTrailer(name) {
			f.trailer[name] = values
		}
	}
	f.next = atEnd
	return end, nil
}

// read is [io.Reader.Read] for the body that r is in. It waits only if it has nothing to return,
// and gives io.EOF along with the last bytes. After a timeout it may be called again.
func (f *framing) read(r *reader, p []byte) (n int, err error) {
	for !f.done() {
		if f.remaining > 0 {
			if n == len(p) || n > 0 && r.buffered() == 0 {
				return n, nil
			}
			m, err := r.read(p[n:][:min(int64(len(p)-n), f.remaining)])
			n, f.remaining = n+m, f.remaining-int64(m)
			if err == io.EOF && f.next == atClose {
				*f = sized(0)
			} else if err != nil {
				return n, unexpectedEOF(err)
			}
			continue
		}
		used, err := f.advance(r.unread())
		switch {
		case err != nil:
			return n, err
		case used > 0:
			r.discard(used)
		case n > 0:
			return n, nil
		default:
			if err := r.fill(); err != nil {
				return 0, unexpectedEOF(err)
			}
		}
	}
	return n, io.EOF
}

// buffered returns how many bytes of the body are in r's buffer. Of chunks it counts only the first.
func (f *framing) buffered(r *reader) int {
	for f.remaining == 0 && (f.next == atChunkSize || f.next == atChunkEnd) {
		used, _ := f.advance(r.unread()) // read meets the same error
		if used == 0 {
			return 0
		}
		r.discard(used)
	}
	return int(min(f.remaining, int64(r.buffered())))
}
