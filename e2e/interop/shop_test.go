package interop

import (
	"context"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/coder/websocket"

	h "github.com/awsutils/cwproxy/e2e/harness"
)

// proxiedShop starts the example shop behind a proxy. The context bounds the test's waits.
func proxiedShop(t *testing.T, engine h.Env) (context.Context, *h.Proxy) {
	t.Helper()
	shop := h.Spawn(t, h.Options{Program: "examples/shop", Args: []string{"--port", "0"}})
	address := regexp.MustCompile(`listening on http://(\S+)\n`)
	h.Eventually(t, "the shop to listen", func() bool { return address.MatchString(shop.Stderr()) })
	proxy := h.Sidecar(t, address.FindStringSubmatch(shop.Stderr())[1], engine)
	ctx, cancel := context.WithTimeout(t.Context(), h.Patience)
	t.Cleanup(cancel)
	return ctx, proxy
}

func TestWebSocketClientTalksToTheShop(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		ctx, proxy := proxiedShop(t, engine)
		conn, _, err := websocket.Dial(ctx, "ws://"+proxy.Addr+"/ws", nil)
		if err != nil {
			t.Fatal(err)
		}
		defer func() { _ = conn.CloseNow() }()
		conn.SetReadLimit(1 << 20)
		for _, want := range []string{"hello", strings.Repeat("long ", 100_000), "goodbye"} {
			if err := conn.Write(ctx, websocket.MessageText, []byte(want)); err != nil {
				t.Fatal(err)
			}
			if _, got, err := conn.Read(ctx); err != nil || string(got) != want {
				t.Fatalf("the echo of %d bytes has %d: %v", len(want), len(got), err)
			}
		}
		if err := conn.Close(websocket.StatusNormalClosure, ""); err != nil {
			t.Errorf("closing handshake: %v", err)
		}
		proxy.Entry(0).Expect(h.Fields{"request.path": `"/ws"`, "response.status": "101"})
	})
}

func TestShopEventsArriveAsOrdersArePlaced(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		ctx, proxy := proxiedShop(t, engine)
		req, err := http.NewRequestWithContext(ctx, http.MethodGet, proxy.URL+"/events", nil)
		if err != nil {
			t.Fatal(err)
		}
		stream, err := http.DefaultClient.Do(req)
		if err != nil {
			t.Fatal(err)
		}
		defer stream.Body.Close()
		h.Expect(t, stream.Body, ": connected\n\n")

		for i, id := range []string{"1", "2"} {
			order := `{"id":` + id + `,"product_id":2,"quantity":2,"total_cents":1800}`
			proxy.Send(h.Upload("POST", "/orders", `{"product_id":2,"quantity":2}`)).Response().ExpectStatus(201)
			h.Expect(t, stream.Body, "id: "+id+"\nevent: order\ndata: "+order+"\n\n")
			proxy.Entry(i).Expect(h.Fields{"response.body": order})
		}
		_ = stream.Body.Close()
		proxy.Entry(2).Expect(h.Fields{"request.path": `"/events"`, "response.status": "200"})
	})
}
