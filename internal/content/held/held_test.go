package held

import (
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/awsutils/cwproxy/internal/exchange"
)

func TestTheCopyHasTheWholeBodyAndTheOriginalItsHeader(t *testing.T) {
	r := httptest.NewRequestWithContext(t.Context(), http.MethodPut, "/", strings.NewReader(" and rest"))
	r.Header.Set("Expect", "100-continue")
	out := Request(r, Body([]byte("read"), r.Body))
	if got := exchange.Buffered(out.Body); got != len("read") {
		t.Errorf("Buffered = %d", got)
	}
	if got, err := io.ReadAll(out.Body); string(got) != "read and rest" || err != nil {
		t.Errorf("got %q, %v", got, err)
	}
	if out.Header["Expect"] != nil || r.Header["Expect"] == nil {
		t.Errorf("the copy has %v, and the original %v", out.Header, r.Header)
	}
}
