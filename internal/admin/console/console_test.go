package console

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/awsutils/cwproxy/internal/admin"
)

func TestOnlyTheFilesAreOpen(t *testing.T) {
	api := admin.New(func() string { return "key" })
	Endpoints(api)
	for _, want := range []struct {
		target string
		status int
		kind   string
	}{
		{"/", http.StatusFound, "text/html"},
		{"/console/", http.StatusOK, "text/html"},
		{"/console/base.css", http.StatusOK, "text/css"},
		{"/console/main.js", http.StatusOK, "text/javascript"},
		{"/console/icon.svg", http.StatusOK, "image/svg+xml"},
		{"/console/missing.js", http.StatusNotFound, "application/json"},
		{"/console/..%2Fconsole.go", http.StatusNotFound, "application/json"},
		{"/v1/status", http.StatusUnauthorized, "application/json"},
	} {
		w := httptest.NewRecorder()
		api.ServeHTTP(w, httptest.NewRequestWithContext(t.Context(), http.MethodGet, want.target, nil))
		kind := w.Header().Get("Content-Type")
		if w.Code != want.status || !strings.HasPrefix(kind, want.kind) {
			t.Errorf("%s: %d %s, want %d %s", want.target, w.Code, kind, want.status, want.kind)
		}
		if w.Code == http.StatusOK && w.Header().Get("Content-Security-Policy") != policy {
			t.Errorf("%s is served without the policy", want.target)
		}
	}
}
