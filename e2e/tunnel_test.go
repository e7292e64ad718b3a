package e2e

import (
	"io"
	"testing"
	"time"

	h "github.com/awsutils/cwproxy/e2e/harness"
)

func upgrade() string { return h.Get("/ws", "Connection: Upgrade", "Upgrade: websocket") }

// tunnel returns the two ends of an upgraded connection.
func tunnel(t *testing.T, proxy *h.Proxy, backend *h.Backend) (client, app *h.Conn) {
	t.Helper()
	client = proxy.Send(upgrade())
	app = backend.Next().Conn
	app.Send(h.Status(101, "Connection: Upgrade", "Upgrade: websocket"))
	client.Response().ExpectStatus(101)
	return client, app
}

func TestUpgradeAmongOtherConnectionOptions(t *testing.T) {
	const key, accept = "Sec-WebSocket-Key: dGhlIHNhbXBsZSBub25jZQ==", "Sec-WebSocket-Accept: s3pPLMBiTxaQ9kYGzzhZRbK+xOo="
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		proxy, backend := sidecar(t, engine)
		client := proxy.Send(h.Get("/ws", "Connection: keep-alive, Upgrade", "Upgrade: websocket", key,
			"Sec-WebSocket-Version: 13") + "eager client")
		req := backend.Next()
		expectHeader(t, req.Header, map[string]string{"Connection": "Upgrade", "Upgrade": "websocket"})
		expectLine(t, req.Head, key)
		expectLine(t, req.Head, "Sec-WebSocket-Version: 13")

		req.Conn.Send(h.Status(101, "connection: upgrade", "Upgrade: WebSocket", accept) + "eager app")
		expectLine(t, client.Response().ExpectStatus(101).Head, accept)
		client.Expect("eager app")
		req.Conn.Expect("eager client")

		_ = client.Close()
		req.Conn.ExpectClosed()
		_ = req.Conn.Close()
		proxy.Entry(0).Expect(h.Fields{"response.status": "101", "error": ""})
	})
}

func TestTunnelCarriesBulkAndHalfCloses(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		proxy, backend := sidecar(t, engine)
		client, app := tunnel(t, proxy, backend)
		data := noise(4 << 20)
		for _, ends := range [][2]*h.Conn{{client, app}, {app, client}} {
			go func() {
				_, _ = io.WriteString(ends[0], data)
				_ = ends[0].CloseWrite()
			}()
			if got := ends[1].ExpectClosed(); got != data {
				t.Fatalf("%d bytes arrived, not the %d sent", len(got), len(data))
			}
		}
	})
}

func TestTunnelLastsWhileEitherSideSpeaks(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		proxy, backend := sidecar(t, engine, h.Env{
			"TUNNEL_IDLE_TIMEOUT": "2s", "BACKEND_READ_TIMEOUT": "2s", "CLIENT_IDLE_TIMEOUT": "2s",
		})
		client, app := tunnel(t, proxy, backend)
		for range 30 {
			time.Sleep(100 * time.Millisecond)
			app.Send("tick")
			client.Expect("tick")
		}
		client.Send("still here")
		app.Expect("still here")
		client.ExpectClosed()
		app.ExpectClosed()
	})
}

func TestRefusedUpgradeOpensNoTunnelAndIsNotRetried(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		proxy, backend := sidecar(t, engine)
		client := proxy.Send(upgrade())
		backend.Next().Reply(h.Answer(503, "busy"))
		client.Response().Expect(503, "busy")
		req := roundTrip(t, client, backend, h.Get("/next"))
		expectHeader(t, req.Header, map[string]string{"Via": "1.1 cwproxy"})
		expect(t, "requests", backend.Requests(), 2)
	})
}

func TestH2CUpgradeIsServedAsAPlainRequest(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		proxy, backend := sidecar(t, engine)
		for _, offer := range []string{"h2c", "H2C"} {
			req := roundTrip(t, proxy.Dial(), backend, h.Get("/",
				"Connection: Upgrade, HTTP2-Settings", "Upgrade: "+offer, "HTTP2-Settings: AAMAAABk"))
			expectHeader(t, req.Header, map[string]string{"Upgrade": "", "HTTP2-Settings": ""})
		}
	})
}
