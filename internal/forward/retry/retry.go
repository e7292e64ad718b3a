// Package retry sends a request again when a backend fails it. It sits below the log, which sees
// only the final answer.
package retry

import (
	"io"
	"net/http"
	"slices"

	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/forward/replay"
)

// maxDrainBytes bounds what is read of a discarded answer to keep its connection.
const maxDrainBytes = 64 << 10

// New returns a round tripper that retries through next, or next itself if retries are off.
func New(cfg config.Retry, next http.RoundTripper) http.RoundTripper {
	if cfg.MaxAttempts <= 1 || len(cfg.Methods) == 0 {
		return next
	}
	return &retrier{cfg: cfg, next: next}
}

type retrier struct {
	cfg  config.Retry
	next http.RoundTripper
}

// RoundTrip implements [http.RoundTripper].
func (t *retrier) RoundTrip(req *http.Request) (*http.Response, error) {
	switch {
	case !t.eligible(req):
		return t.next.RoundTrip(req)
	case req.Body == nil || req.Body == http.NoBody:
		return t.attempt(req, func() *http.Request { return req })
	case req.GetBody != nil:
		return t.attempt(req, func() *http.Request {
			body, err := req.GetBody()
			if err != nil {
				return nil
			}
			return withBody(req, body)
		})
	case req.ContentLength > t.cfg.BodyBufferBytes:
		return t.next.RoundTrip(req)
	}

	length := req.ContentLength
	if length == 0 { // with a body, net/http takes this to mean unknown
		length = -1
	}
	body := replay.New(req.Body, length, t.cfg.BodyBufferBytes)
	defer body.Release()
	return t.attempt(withBody(req, body.Open()), func() *http.Request {
		if !body.Replayable() {
			return nil
		}
		return withBody(req, body.Open())
	})
}

// attempt sends req until its outcome is final. again returns the request for one more attempt, or
// nil if there can be none.
func (t *retrier) attempt(req *http.Request, again func() *http.Request) (*http.Response, error) {
	for attempts := 1; ; attempts++ {
		resp, err := t.next.RoundTrip(req)
		if attempts == t.cfg.MaxAttempts || !t.failed(resp, err) {
			return resp, err
		}
		if req = again(); req == nil {
			return resp, err
		}
		if err == nil {
			discard(resp.Body)
		}
		if err := pause(req.Context(), backoff(t.cfg, attempts)); err != nil {
			if req.Body != nil {
				_ = req.Body.Close() // a round tripper closes the body on every path
			}
			return nil, err
		}
	}
}

// eligible reports whether req is of a kind that may be sent twice.
func (t *retrier) eligible(req *http.Request) bool {
	return slices.Contains(t.cfg.Methods, req.Method) &&
		req.Method != http.MethodConnect && len(req.Header["Upgrade"]) == 0
}

// failed reports whether an attempt's outcome calls for another.
func (t *retrier) failed(resp *http.Response, err error) bool {
	if err != nil {
		failure := exchange.AsFailure(err)
		return t.cfg.OnTransportErrors && failure.Culprit() == exchange.Backend && !failure.Timeout()
	}
	return slices.ContainsFunc(t.cfg.Statuses, func(r config.StatusRange) bool {
		return r.Contains(resp.StatusCode)
	})
}

func withBody(req *http.Request, body io.ReadCloser) *http.Request {
	clone := *req
	clone.Body = body
	return &clone
}

// discard closes an answer that nobody will see. Reading what has already arrived lets a short
// one's connection be reused; waiting for more would let a failing backend delay the retry.
func discard(body io.ReadCloser) {
	for left := maxDrainBytes; left > 0; {
		n := min(exchange.Buffered(body), left)
		if n == 0 {
			break
		}
		if _, err := io.CopyN(io.Discard, body, int64(n)); err != nil {
			break
		}
		left -= n
	}
	_ = body.Close() // its failure changes nothing for the next attempt
}
