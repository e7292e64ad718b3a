package http1

import (
	"errors"
	"net/http"
	"os"
)

// A ProtocolError is a message that cannot be accepted.
type ProtocolError struct {
	// Status is what a server answers to such a request.
	Status int
	Reason string
}

func (e *ProtocolError) Error() string { return e.Reason }

func malformed(reason string) error {
	return &ProtocolError{Status: http.StatusBadRequest, Reason: reason}
}

func tooLarge(reason string) error {
	return &ProtocolError{Status: http.StatusRequestHeaderFieldsTooLarge, Reason: reason}
}

// A BodyError is a failure to read the body of a request that was being sent. It is no fault of
// the server that the request was for.
type BodyError struct{ Err error }

func (e *BodyError) Error() string { return "reading the request's body: " + e.Err.Error() }
func (e *BodyError) Unwrap() error { return e.Err }

func isTimeout(err error) bool { return errors.Is(err, os.ErrDeadlineExceeded) }
