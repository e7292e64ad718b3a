package cloudwatch

import (
	"errors"
	"math/rand/v2"
	"net/http"
	"time"

	"github.com/aws/smithy-go"
	smithyhttp "github.com/aws/smithy-go/transport/http"
)

const (
	codeNotFound = "ResourceNotFoundException"
	codeExists   = "ResourceAlreadyExistsException"
	codeDenied   = "AccessDeniedException"
)

var errRejected = errors.New("CloudWatch rejected them as too old or too far in the future")

// A verdict says what to do with a batch after a failed call.
type verdict int

const (
	passing  verdict = iota // try again soon
	refused                 // try again slowly: somebody has to mend something
	hopeless                // drop it: the batch itself is at fault
)

// backoff returns the wait after a number of failures in a row. Its second half is random, so that
// a fleet does not return all at once.
func (v verdict) backoff(failures int) time.Duration {
	first, limit := 200*time.Millisecond, 10*time.Second
	if v == refused {
		first, limit = 5*time.Second, time.Minute
	}
	wait := min(first<<min(failures-1, 10), limit)
	return wait/2 + rand.N(wait/2)
}

// A callError is the failure of one action of the API.
type callError struct {
	action  string // empty if there were no credentials to call with
	verdict verdict
	cause   error
}

// failure judges the outcome of an action. It returns nil for success.
func failure(action string, err error) *callError {
	if err == nil {
		return nil
	}
	return &callError{action: action, verdict: judge(action, err), cause: err}
}

func judge(action string, err error) verdict {
	status := 0
	if answer, ok := errors.AsType[*smithyhttp.ResponseError](err); ok {
		status = answer.HTTPStatusCode()
	}
	switch errorCode(err) {
	case "ThrottlingException", "Throttling", "ServiceUnavailableException",
		"OperationAbortedException", codeNotFound:
		return passing
	case "InvalidParameterException", "SerializationException":
		if action == actionPut {
			return hopeless
		}
	}
	switch {
	case status == http.StatusRequestEntityTooLarge && action == actionPut:
		return hopeless
	case status == http.StatusTooManyRequests || status == http.StatusRequestTimeout:
		return passing
	case status >= 400 && status < 500:
		return refused
	}
	return passing
}

func errorCode(err error) string {
	if api, ok := errors.AsType[smithy.APIError](err); ok {
		return api.ErrorCode()
	}
	return ""
}

func (e *callError) Error() string { return e.cause.Error() }

// advice tells the operator what is wrong.
func (e *callError) advice() string {
	switch code := errorCode(e.cause); {
	case e.action == "" || code == "UnrecognizedClientException":
		return "CloudWatch delivery needs valid AWS credentials"
	case code == codeDenied:
		return "CloudWatch denied access; allow the IAM action logs:" + e.action + " on the log group"
	}
	return "CloudWatch delivery is failing at logs:" + e.action + ", and will be tried again"
}
