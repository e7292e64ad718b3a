package e2e

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	h "github.com/awsutils/cwproxy/e2e/harness"
)

func TestServerTimingHasTLSOnlyForANewConnection(t *testing.T) {
	t.Parallel()
	for _, http2 := range []bool{false, true} {
		app := httptest.NewUnstartedServer(http.NotFoundHandler())
		app.EnableHTTP2 = http2
		app.StartTLS()
		t.Cleanup(app.Close)
		proxy := h.Gateway(t, "proxy.toml", fmt.Sprintf("[service]\nlisten = '127.0.0.1:0'\ndebug = true\n"+
			"[[proxy.mapping]]\nservice = %q\ntls_check = false\n", app.URL))
		hasTLS := func() bool {
			parts := proxy.Send(h.Get("/")).Response().Header.Values("Server-Timing")
			return strings.Contains(strings.Join(parts, ", "), "tls;dur=")
		}
		expect(t, "tls in the first answer", hasTLS(), true)
		h.Eventually(t, "a kept connection", func() bool { return !hasTLS() })
	}
}
