package forward

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"sync"
	"sync/atomic"

	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/http1"
)

// A clientBody is a request's body on its way to a backend. It enforces the size limit, and marks
// every error as the client's, so that none counts against the backend. A transport may read it on
// any goroutine.
type clientBody struct {
	body        io.Reader
	limit, read int64

	received http.Header // the client's trailer, complete at the end of body
	trailer  http.Header // the backend's
	reserved reserved
	failure  atomic.Pointer[exchange.Failure]

	// A server says "100 Continue" by itself at the first read, and the backend may say it too.
	invitation sync.Once
}

// bodyOf returns r's body, or nil if it has none. HTTP/3 does not say so in the head, so where a
// body is unusual this waits for its first byte or its end.
func bodyOf(r *http.Request) io.Reader {
	if r.ContentLength == 0 {
		return nil
	}
	if r.ContentLength > 0 || r.ProtoMajor < 3 || len(r.Header["Expect"]) > 0 {
		return r.Body
	}
	switch r.Method {
	case http.MethodGet, http.MethodHead, http.MethodOptions, http.MethodDelete, http.MethodTrace:
		body := bufio.NewReaderSize(r.Body, 1)
		if _, err := body.Peek(1); err == io.EOF {
			return nil
		}
		return body // any other error comes again at the next read
	}
	return r.Body
}

func newClientBody(body io.Reader, trailer http.Header, limit int64, own reserved) *clientBody {
	b := &clientBody{body: body, limit: limit, received: trailer, reserved: own}
	if trailer != nil {
		b.trailer = http.Header{}
		b.copyTrailer() // for now, only the announced names
	}
	return b
}

func (b *clientBody) Read(p []byte) (int, error) {
	return b.check(func() (int, error) { return b.body.Read(p) })
}

// ReadPipe implements [http1.PipeReader].
func (b *clientBody) ReadPipe(pipe int) (int, error) {
	return b.check(func() (int, error) { return http1.ReadPipe(b.body, pipe) })
}

func (b *clientBody) check(read func() (int, error)) (int, error) {
	if f := b.failure.Load(); f != nil {
		return 0, f
	}
	b.invitation.Do(func() {})
	n, err := read()
	b.read += int64(n)

	var f *exchange.Failure
	switch {
	case b.limit > 0 && b.read > b.limit:
		n, f = 0, bodyTooLarge(b.limit)
	case err == nil || errors.Is(err, errors.ErrUnsupported):
		return n, err
	case err == io.EOF:
		b.copyTrailer()
		return n, io.EOF
	default:
		f = BodyFailure(err)
	}
	b.failure.Store(f)
	return n, f
}

func (b *clientBody) copyTrailer() {
	for name, values := range b.received {
		if !isHopByHop(name) && !describesHops(name) && !belongsInHead(name) && !b.reserved.has(name) {
			b.trailer[name] = values
		}
	}
}

func (b *clientBody) Buffered() int { return exchange.Buffered(b.body) }

// Close leaves the client's body to its server, and so open for another attempt.
func (*clientBody) Close() error { return nil }

// BodyFailure says what an error in reading a client's body means.
func BodyFailure(err error) *exchange.Failure {
	if f, ok := errors.AsType[*exchange.Failure](err); ok {
		return f
	}
	cause := exchange.ClientLeft
	if _, malformed := errors.AsType[*http1.ProtocolError](err); malformed {
		cause = exchange.BadRequest
	} else if errors.Is(err, os.ErrDeadlineExceeded) {
		cause = exchange.ClientTimeout
	}
	return &exchange.Failure{Cause: cause, Err: fmt.Errorf("reading the request's body: %w", err)}
}

func bodyTooLarge(limit int64) *exchange.Failure {
	return &exchange.Failure{Cause: exchange.BodyTooLarge, Err: fmt.Errorf("the limit is %d bytes", limit)}
}
