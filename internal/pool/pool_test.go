package pool

import (
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/awsutils/cwproxy/internal/exchange"
)

type backend struct {
	err   error
	calls int
}

func (b *backend) RoundTrip(*http.Request) (*http.Response, error) {
	b.calls++
	return nil, b.err
}

func TestWhoIsAsked(t *testing.T) {
	refused := &exchange.Failure{Cause: exchange.ConnectFailed, Unsent: true}
	cut := &exchange.Failure{Cause: exchange.BackendClosed}
	for name, c := range map[string]struct {
		errs          [3]error
		calls, failed int
	}{
		"each in turn":                        {calls: 2},
		"a dead one's share is spread evenly": {errs: [3]error{refused}, calls: 3},
		"what was sent is not sent again":     {errs: [3]error{cut}, calls: 2, failed: 2},
		"each once when all are dead":         {errs: [3]error{refused, refused, refused}, calls: 6, failed: 6},
	} {
		backends := []*backend{{err: c.errs[0]}, {err: c.errs[1]}, {err: c.errs[2]}}
		p, failed := New([]http.RoundTripper{backends[0], backends[1], backends[2]}), 0
		for range 6 {
			if _, err := p.RoundTrip(httptest.NewRequest(http.MethodPost, "/", nil)); err != nil {
				failed++
			}
		}
		for i, b := range backends {
			if b.calls != c.calls || failed != c.failed {
				t.Errorf("%s: backend %d was asked %d times, and %d requests failed", name, i, b.calls, failed)
			}
		}
	}
}
