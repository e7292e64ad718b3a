package pool

import (
	"errors"
	"io"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/http1"
	"github.com/awsutils/cwproxy/internal/transport"
)

// follow returns the response's body, wrapped so that the attempt ends with it.
func (a *attempt) follow(res *http.Response, grpc bool) io.ReadCloser {
	b := &body{ReadCloser: res.Body, attempt: *a}
	if grpc {
		b.call = res
	}
	if conn, ok := res.Body.(io.Writer); ok && res.StatusCode == http.StatusSwitchingProtocols {
		return &upgraded{b, conn}
	}
	return b
}

type body struct {
	io.ReadCloser
	attempt  attempt
	call     *http.Response // of gRPC, whose trailer has the verdict
	received atomic.Int64
	ended    sync.Once
}

func (b *body) Read(p []byte) (int, error) { return b.note(b.ReadCloser.Read(p)) }

// ReadPipe implements [http1.PipeReader].
func (b *body) ReadPipe(pipe int) (int, error) { return b.note(http1.ReadPipe(b.ReadCloser, pipe)) }

// Buffered serves [exchange.Buffered].
func (b *body) Buffered() int { return exchange.Buffered(b.ReadCloser) }

func (b *body) Close() error {
	b.end(nil)
	return b.ReadCloser.Close()
}

func (b *body) note(n int, err error) (int, error) {
	if n > 0 {
		b.received.Add(int64(n))
	}
	if err != nil && !errors.Is(err, errors.ErrUnsupported) {
		b.end(err)
	}
	return n, err
}

// end ends the attempt with the error of the last read, or with nil if the reader has had enough.
func (b *body) end(err error) {
	b.ended.Do(func() {
		a := &b.attempt
		switch {
		case a.reported:
		case err == io.EOF:
			if b.call != nil {
				a.outcome.GRPCStatus = grpcStatus(b.call.Trailer)
			}
			a.report()
		case err != nil:
			a.fail(transport.Classify(a.ctx, err))
		default:
			a.abandon()
		}
		a.end(time.Since(a.start), b.received.Load())
	})
}

// upgraded is the connection that follows a 101.
type upgraded struct {
	*body
	conn io.Writer
}

// Read does not end the attempt, as the other direction may still be in use.
func (u *upgraded) Read(p []byte) (int, error) {
	n, err := u.ReadCloser.Read(p)
	u.received.Add(int64(n))
	return n, err
}

func (u *upgraded) Write(p []byte) (int, error) {
	n, err := u.conn.Write(p)
	u.attempt.backend.meters.sent.Add(int64(n))
	return n, err
}

// CloseWrite ends the direction toward the backend.
func (u *upgraded) CloseWrite() error {
	if half, ok := u.conn.(interface{ CloseWrite() error }); ok {
		return half.CloseWrite()
	}
	return errors.ErrUnsupported
}
