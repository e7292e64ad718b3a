package http1

import (
	"bytes"
	"io"
	"slices"
	"time"
)

// A reader is the buffered input of a connection.
type reader struct {
	conn   io.Reader
	socket *socket // conn, if it is one

	buf   []byte // nil while nothing is unread
	start int    // of what is unread in buf
	// emptied reports that the last read had room to spare, and so took all that had arrived.
	emptied bool

	deadline deadline
	// timeout is the longest pause; 0 is no limit.
	timeout time.Duration
	// reprieve, if set, is asked when a pause that began at since has run out. It returns how much
	// longer to wait; nothing ends the wait.
	reprieve func(since time.Duration) time.Duration
}

func (r *reader) unread() []byte { return r.buf[r.start:] }
func (r *reader) buffered() int  { return len(r.buf) - r.start }

func (r *reader) discard(n int) {
	if r.start += n; r.start == len(r.buf) {
		returnBuffer(r.buf)
		r.buf, r.start = nil, 0
	}
}

// take returns the next n bytes, which have arrived, as a string.
func (r *reader) take(n int) string {
	s := string(r.unread()[:n])
	r.discard(n)
	return s
}

// fill waits for more input. The buffer grows when it is full, so callers bound what is unread.
func (r *reader) fill() error {
	if r.buf == nil {
		var err error
		r.buf, err = r.receive(nil)
		return err
	}
	r.buf, r.start = r.buf[:copy(r.buf, r.unread())], 0
	if len(r.buf) == cap(r.buf) {
		r.buf = slices.Grow(r.buf, len(r.buf))
	}
	got, err := r.receive(r.buf[len(r.buf):cap(r.buf)])
	r.buf = r.buf[:len(r.buf)+len(got)]
	return err
}

// read is [io.Reader.Read] for a p that is not empty. It bypasses an empty buffer.
func (r *reader) read(p []byte) (int, error) {
	if r.buf == nil {
		got, err := r.receive(p)
		return len(got), err
	}
	n := copy(p, r.unread())
	r.discard(n)
	return n, nil
}

// receive reads into p, or into a borrowed buffer if p is nil. It returns bytes or an error.
//
// An idle connection waits here, and takes no closure on the way: the runtime halves a stack only
// if under a quarter of it is in use (the "idle" scenario of bench/).
func (r *reader) receive(p []byte) ([]byte, error) {
	for since := r.beginWait(); ; {
		if got, err := r.receiveOnce(p); !r.reprieved(since, err) {
			r.emptied = len(got) < len(p) || p == nil && len(got) < bufferSize
			return got, err
		}
	}
}

// await runs another kind of read under the timeout.
func (r *reader) await(read func() error) error {
	for since := r.beginWait(); ; {
		if err := read(); !r.reprieved(since, err) {
			return err
		}
	}
}

// beginWait moves the deadline, unless that can be left to willWait, and returns the time.
func (r *reader) beginWait() time.Duration {
	since := now()
	if r.socket == nil || !r.deadline.unset() {
		r.deadline.extendFrom(since, r.timeout)
	}
	return since
}

// reprieved reports whether a wait that has ended in err goes on, and if so moves the deadline.
func (r *reader) reprieved(since time.Duration, err error) bool {
	if err == nil || r.reprieve == nil || !isTimeout(err) {
		return false
	}
	more := r.reprieve(since)
	if more > 0 {
		r.deadline.extend(more)
	}
	return more > 0
}

func (r *reader) willWait() {
	if r.deadline.unset() {
		r.deadline.extend(r.timeout)
	}
}

func (r *reader) receiveOnce(p []byte) ([]byte, error) {
	if r.socket != nil {
		return r.socket.read(p)
	}
	space := p
	if p == nil {
		space = borrowBuffer()[:bufferSize]
	}
	n, err := io.ReadAtLeast(r.conn, space, 1)
	if err == nil {
		return space[:n], nil
	}
	if p == nil {
		returnBuffer(space)
	}
	return nil, err
}

// head reads through the first blank line, and returns it all as one string.
func (r *reader) head(limit int) (string, error) {
	for searched := 0; ; {
		unread := r.unread()
		end := blankLineEnd(unread, searched)
		if end > limit || end < 0 && len(unread) >= limit {
			return "", tooLarge("the head is too large")
		}
		if end >= 0 {
			return r.take(end), nil
		}
		searched = max(len(unread)-2, 0)
		if err := r.fill(); err != nil {
			return "", unexpectedEOF(err)
		}
	}
}

// blankLineEnd returns the index after the first blank line that follows a line end at or after
// from, or -1. It takes bare line feeds too: whether they are allowed is for the parser to say.
func blankLineEnd(b []byte, from int) int {
	for {
		i := bytes.IndexByte(b[from:], '\n')
		if i < 0 {
			return -1
		}
		from += i + 1
		switch rest := b[from:]; {
		case len(rest) >= 1 && rest[0] == '\n':
			return from + 1
		case len(rest) >= 2 && rest[0] == '\r' && rest[1] == '\n':
			return from + 2
		}
	}
}
