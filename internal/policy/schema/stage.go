package schema

import (
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"

	"github.com/awsutils/cwproxy/internal/content/coding"
	"github.com/awsutils/cwproxy/internal/content/held"
	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/forward"
	"github.com/awsutils/cwproxy/internal/reply"
)

// Invalid is the cause of a refusal, and its message.
const Invalid exchange.Cause = "validation_failed"

// Options describe a stage.
type Options struct {
	Schema *Schema
	// Methods must have a body. With any other, a body is validated if there is one.
	Methods []string
	// MaxBytes bounds a body, which is held in memory.
	MaxBytes int64
}

// New returns a stage that passes a request on, with the same bytes, only if its body is valid.
func New(opts Options) exchange.Stage {
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if r.ContentLength == 0 && !opts.needsBody(r) {
				next.ServeHTTP(w, r)
				return
			}
			body, failure := opts.read(r)
			if failure == nil {
				failure = opts.judge(r, body)
			}
			if failure != nil {
				reply.Fail(w, r, failure)
				return
			}
			next.ServeHTTP(w, withBody(r, body))
		})
	}
}

// needsBody ignores case, as many backends do.
func (o *Options) needsBody(r *http.Request) bool {
	return slices.ContainsFunc(o.Methods, func(m string) bool { return strings.EqualFold(m, r.Method) })
}

// read takes memory as bytes arrive, and never on the word of Content-Length.
func (o *Options) read(r *http.Request) ([]byte, *exchange.Failure) {
	if r.ContentLength <= o.MaxBytes {
		body, err := io.ReadAll(io.LimitReader(r.Body, o.MaxBytes+1))
		if err != nil {
			return nil, forward.BodyFailure(err)
		}
		if int64(len(body)) <= o.MaxBytes {
			return body, nil
		}
	}
	return nil, &exchange.Failure{
		Cause: exchange.BodyTooLarge, Err: fmt.Errorf("the limit for validation is %d bytes", o.MaxBytes),
	}
}

func (o *Options) judge(r *http.Request, body []byte) *exchange.Failure {
	var details []string
	switch {
	case len(body) == 0 && o.needsBody(r):
		details = []string{detail(nil, "a JSON body is required")}
	case len(body) == 0:
	case coding.Applied(r.Header["Content-Encoding"]):
		details = []string{detail(nil, "send the body without Content-Encoding")}
	default:
		details = o.Schema.faults(body, o.maxValues())
	}
	if details == nil {
		return nil
	}
	failure := exchange.Refusal(http.StatusBadRequest, Invalid, nil)
	failure.Message, failure.Details = string(Invalid), details
	return failure
}

// maxValues bounds a body's values, each of which takes far more memory than its text.
func (o *Options) maxValues() int64 { return max(100_000, o.MaxBytes/10) }

// withBody returns a copy of r whose body, which has been read, can be read again.
func withBody(r *http.Request, body []byte) *http.Request {
	if len(body) == 0 {
		return held.Request(r, http.NoBody)
	}
	return held.Request(r, held.Body(body, http.NoBody))
}
