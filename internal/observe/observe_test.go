package observe

import (
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"testing"

	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/http1"
)

func TestClientIsBelievedOnlyAsFarAsProxiesAreTrusted(t *testing.T) {
	trusted := networks{netip.MustParsePrefix("10.0.0.0/8")}
	for _, c := range []struct{ peer, lines, want string }{
		{"192.0.2.1:1", "10.0.0.2", "192.0.2.1"},
		{"10.0.0.1:1", "", "10.0.0.1"},
		{"10.0.0.1:1", "10.0.0.9, 192.0.2.1, 10.0.0.2", "192.0.2.1"},
		{"10.0.0.1:1", "192.0.2.9\n192.0.2.1\n10.0.0.2", "192.0.2.1"},
		{"[::ffff:10.0.0.1]:1", "192.0.2.1:80", "192.0.2.1"},
		{"10.0.0.1:1", "[2001:db8::1]", "2001:db8::1"},
		{"10.0.0.1:1", "10.0.0.2, unknown", "invalid IP"},
		{"@", "192.0.2.1", "invalid IP"},
	} {
		var x exchange.Exchange
		header := http.Header{"X-Forwarded-For": strings.Split(c.lines, "\n")}
		trusted.locate(&x, http1.Peer(&http.Request{RemoteAddr: c.peer}), header)
		if x.Client.String() != c.want {
			t.Errorf("%s says %q: got %s, want %s", c.peer, c.lines, x.Client, c.want)
		}
	}
}

func serve(h http.HandlerFunc) (w *httptest.ResponseRecorder, log string, escaped any) {
	var logged strings.Builder
	defer func() { log, escaped = logged.String(), recover() }()
	w = httptest.NewRecorder()
	stage := New(Options{Log: slog.New(slog.NewTextHandler(&logged, nil))})
	stage(h).ServeHTTP(w, httptest.NewRequest(http.MethodGet, "/", nil))
	return w, "", nil
}

func TestPanicBeforeTheResponseIsABare500(t *testing.T) {
	w, log, escaped := serve(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Set-Cookie", "a=b")
		panic("secret")
	})
	leaked := w.Header().Get("Set-Cookie") != "" || strings.Contains(w.Body.String(), "secret")
	if escaped != nil || w.Code != 500 || leaked || !strings.Contains(log, "secret") {
		t.Errorf("got %d %v %q, the panic %v and the log %q", w.Code, w.Header(), w.Body, escaped, log)
	}
}

func TestPanicDuringTheResponseAbortsIt(t *testing.T) {
	w, _, escaped := serve(func(w http.ResponseWriter, _ *http.Request) {
		w.Write([]byte("half"))
		panic("secret")
	})
	if escaped != any(http.ErrAbortHandler) || w.Body.String() != "half" {
		t.Errorf("got %q and the panic %v", w.Body, escaped)
	}
}
