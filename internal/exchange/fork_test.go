package exchange_test

import (
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/awsutils/cwproxy/internal/exchange"
)

func TestForkKeepsTheClientsHeadAfterItIsReused(t *testing.T) {
	r := httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/", nil)
	r.Header.Set("Cookie", "id=1")
	x, _, _ := exchange.Begin(httptest.NewRecorder(), r)
	fork := x.Fork(t.Context())
	clear(r.Header)
	x.End()
	if got := fork.Request().Header.Get("Cookie"); got != "id=1" {
		t.Errorf("got %q", got)
	}
}
