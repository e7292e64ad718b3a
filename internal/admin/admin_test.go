package admin

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
)

func TestCalls(t *testing.T) {
	key := "secret"
	api := New(func() string { return key })
	api.HandleOpen("GET /open", func(w http.ResponseWriter, _ *http.Request) { OK(w) })
	List(api, "/list", "rows", func(*http.Request) []int { return nil })
	api.Handle("POST /echo", func(w http.ResponseWriter, r *http.Request) {
		if body, ok := Body(w, r); ok {
			JSON(w, http.StatusOK, string(body))
		}
	})
	const unauthorized = `{"error":"unauthorized"}`
	for _, tc := range []struct {
		key, call, header, body string
		status                  int
		want                    string
	}{
		{"secret", "GET /open", "", "", 200, `{"ok":true}`},
		{"secret", "GET /list", "", "", 401, unauthorized},
		{"secret", "GET /nothing", "", "", 401, unauthorized},
		{"secret", "GET /list", "X-API-Key: secre", "", 401, unauthorized},
		{"secret", "GET /list", "Authorization: Basic secret", "", 401, unauthorized},
		{"secret", "GET /list", "X-API-Key: secret", "", 200, `{"rows":[]}`},
		{"secret", "GET /list", "Authorization: bearer secret", "", 200, `{"rows":[]}`},
		{"next", "GET /list", "X-API-Key: secret", "", 401, unauthorized},
		{"", "GET /list", "X-API-Key: ", "", 401, unauthorized},
		{"k", "GET /nothing", "X-API-Key: k", "", 404, `{"error":"not found"}`},
		{"k", "PUT /list", "X-API-Key: k", "", 405, `{"error":"method not allowed"}`},
		{"k", "POST /echo", "X-API-Key: k", "a", 200, `"a"`},
		{"k", "POST /echo", "X-API-Key: k", strings.Repeat("a", maxBodyBytes+1), 413,
			`{"error":"the body is over 1048576 bytes"}`},
	} {
		key = tc.key
		method, path, _ := strings.Cut(tc.call, " ")
		r := httptest.NewRequestWithContext(t.Context(), method, path, strings.NewReader(tc.body))
		if name, value, ok := strings.Cut(tc.header, ": "); ok {
			r.Header.Set(name, value)
		}
		w := httptest.NewRecorder()
		api.ServeHTTP(w, r)
		if got := strings.TrimSpace(w.Body.String()); w.Code != tc.status || got != tc.want {
			t.Errorf("%s with %q: got %d %.80s, want %d %s", tc.call, tc.header, w.Code, got, tc.status, tc.want)
		}
	}
}
