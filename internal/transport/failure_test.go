package transport

import (
	"io"
	"testing"

	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/http1"
)

func TestBrokenRequestBodyIsNeverTheBackendsFault(t *testing.T) {
	for err, want := range map[error]exchange.Culprit{
		io.ErrUnexpectedEOF: exchange.Proxy,
		&exchange.Failure{Cause: exchange.ClientTimeout}: exchange.Client,
	} {
		if got := Classify(t.Context(), &http1.BodyError{Err: err}); got.Culprit() != want {
			t.Errorf("%v: got %v", err, got)
		}
	}
}
