package http1

import (
	"errors"
	"io"
	"net/http"
)

const (
	// SpliceAfter is how much of a body is copied before splicing is tried. By then the buffers
	// are empty, and a wrapper that looks only at the start has seen enough.
	SpliceAfter = 128 << 10
	// minSplice is the shortest rest of a body that is worth making a pipe for.
	minSplice = 512 << 10
)

// A PipeReader is a body that can move its bytes from a socket into a pipe, so that they never
// enter this process. The bodies of this package are. A wrapper that need not see the bytes can
// pass the call on with [ReadPipe]. The gain shows in the "download" and "upload" scenarios of bench/.
type PipeReader interface {
	// ReadPipe is Read, into the write end of an empty pipe. It returns [errors.ErrUnsupported] if
	// the next bytes must be taken with Read.
	ReadPipe(pipe int) (int, error)
}

// ReadPipe calls body's ReadPipe, if it has one.
func ReadPipe(body io.Reader, pipe int) (int, error) {
	if r, ok := body.(PipeReader); ok {
		return r.ReadPipe(pipe)
	}
	return 0, errors.ErrUnsupported
}

// Splice moves as much as it can of the rest of body to w without copying, which may be nothing.
// w must be a [Server]'s own writer for that. readErr is io.EOF once the body has ended.
func Splice(w http.ResponseWriter, body io.Reader) (n int64, readErr, writeErr error) {
	res, ok := w.(*responseWriter)
	if !ok || !res.hasBody() || res.hijacked {
		return 0, nil, nil
	}
	out := &res.conn.out
	n, readErr = out.splice(body, res.remaining)
	res.remaining -= n
	return n, readErr, out.err
}

// splice sends body, of which length bytes are left. It returns the error that ended the reading;
// one from writing is left in w.
func (w *writer) splice(body io.Reader, length int64) (sent int64, err error) {
	if _, able := body.(PipeReader); w.socket == nil || !able || length < minSplice || w.flush() != nil {
		return 0, nil
	}
	p, ok := openPipe()
	if !ok {
		return 0, nil
	}
	defer p.close()
	for err == nil && w.err == nil {
		var n int
		if n, err = ReadPipe(body, p.in); int64(n) > length-sent {
			return sent, errWrongSize
		}
		for n > 0 && w.err == nil {
			var moved int
			w.renew()
			moved, w.err = w.socket.spliceFrom(p.out, n)
			n, sent = n-moved, sent+int64(moved)
		}
	}
	if errors.Is(err, errors.ErrUnsupported) {
		return sent, nil
	}
	return sent, err
}

// readPipe is read, into a pipe. Only a body of known length qualifies.
func (f *framing) readPipe(r *reader, pipe int) (n int, err error) {
	if r.socket == nil || r.buffered() > 0 || f.next != atEnd || f.remaining == 0 {
		return 0, errors.ErrUnsupported
	}
	err = r.await(func() (err error) {
		n, err = r.socket.spliceTo(pipe, int(min(f.remaining, 1<<30)))
		return err
	})
	r.emptied = false
	if f.remaining -= int64(n); f.done() {
		return n, io.EOF
	}
	return n, unexpectedEOF(err)
}
