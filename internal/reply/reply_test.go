package reply

import (
	"errors"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/awsutils/cwproxy/internal/exchange"
)

func TestDetailsReachTheClientAndTheErrorDoesNot(t *testing.T) {
	f := exchange.Refusal(http.StatusBadRequest, "invalid", errors.New("private"))
	f.Message, f.Details = "validation_failed", []string{"/é: \"100%\"\n"}
	fail := func(contentType string) *httptest.ResponseRecorder {
		got, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodPost, "/", http.NoBody)
		r.Header.Set("Content-Type", contentType)
		x, w, r := exchange.Begin(got, r)
		Fail(w, r, f)
		if x.Status() != http.StatusBadRequest {
			t.Errorf("%s is logged as %d", contentType, x.Status())
		}
		return got
	}
	if got := fail("text/plain").Body.String(); got != `{"error":"validation_failed","details":["/é: \"100%\"\n"]}` {
		t.Errorf("got %s", got)
	}
	if got := fail("application/grpc").Header(); got.Get("Grpc-Status") != "3" ||
		got.Get("Grpc-Message") != `validation_failed; /%C3%A9: "100%25"%0A` {
		t.Errorf("got %v", got)
	}
}
