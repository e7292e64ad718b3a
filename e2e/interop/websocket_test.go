package interop

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/coder/websocket"

	h "github.com/awsutils/cwproxy/e2e/harness"
)

func echoMessages(w http.ResponseWriter, r *http.Request) {
	conn, err := websocket.Accept(w, r, &websocket.AcceptOptions{Subprotocols: []string{"echo"}})
	if err != nil {
		return
	}
	defer func() { _ = conn.CloseNow() }()
	for {
		kind, message, err := conn.Read(r.Context())
		if err != nil || conn.Write(r.Context(), kind, message) != nil {
			return
		}
	}
}

func TestWebSocketOverTLSToABackendThatPrefersHTTP2(t *testing.T) {
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	ca := h.NewCA(t)
	cert := ca.Issue("127.0.0.1")
	backend := httptest.NewUnstartedServer(http.HandlerFunc(echoMessages))
	backend.TLS = cert.ServerConfig()
	backend.TLS.NextProtos, backend.EnableHTTP2 = []string{"h2", "http/1.1"}, true
	backend.StartTLS()
	defer backend.Close()
	proxy := h.Gateway(t, "proxy.toml",
		withTLS(cert, fmt.Sprintf("service = %q\ntls_ca = %q\nallow_upgrade = true", backend.URL, ca.File)))

	ctx, cancel := context.WithTimeout(t.Context(), h.Patience)
	defer cancel()
	for _, p := range []h.Protocol{h.HTTP1, h.HTTPS} {
		conn, _, err := websocket.Dial(ctx, p.URL("127.0.0.1/"), &websocket.DialOptions{
			HTTPClient: proxy.Client(p, ca.ClientConfig("")), Subprotocols: []string{"echo"},
		})
		must(err)
		for _, sent := range []string{"hello", strings.Repeat("x", 30_000)} {
			must(conn.Write(ctx, websocket.MessageText, []byte(sent)))
			_, got, err := conn.Read(ctx)
			must(err)
			if string(got) != sent || conn.Subprotocol() != "echo" {
				t.Errorf("%s: got %.20q under the subprotocol %q", p, got, conn.Subprotocol())
			}
		}
		must(conn.Close(websocket.StatusNormalClosure, ""))
	}
}
