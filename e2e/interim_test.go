package e2e

import (
	"net/http"
	"testing"

	h "github.com/awsutils/cwproxy/e2e/harness"
)

func TestContinueThenRefusalShowsTheRefusal(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		proxy, backend := sidecar(t, engine)
		client := proxy.Send(h.Ask("POST", "/", h.Length(4), "Expect: 100-continue"))
		req := backend.Next()
		req.Conn.Send(h.Status(100))
		client.Response().ExpectStatus(100)
		client.Send("body")
		expect(t, "body", req.Text(), "body")
		req.Reply(h.Answer(401, "who?"))
		client.Response().Expect(401, "who?")
		proxy.Entry(0).Expect(h.Fields{"response.status": "401", "4XXStatusCode": "1", "2XXStatusCode": ""})
		roundTrip(t, client, backend, h.Get("/next"))
	})
}

func TestRefusalSparesTheUpload(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		proxy, backend := sidecar(t, engine)
		client := proxy.Send(h.Ask("POST", "/", h.Length(1<<20), "Expect: 100-continue"))
		backend.Next().Conn.Send(h.Answer(401, "who?"))
		resp := client.Response()
		if resp.StatusCode == http.StatusContinue { // on a slow machine, the proxy may tire of waiting first
			resp = client.Response()
		}
		resp.Expect(401, "who?")
		roundTrip(t, proxy.Dial(), backend, h.Get("/next")) // not on the connection that owes a body
	})
}

func TestUploadGoesOnWhenBackendIgnoresExpect(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		proxy, backend := sidecar(t, engine)
		client := proxy.Send(h.Ask("POST", "/", h.Length(4), "Expect: 100-continue"))
		client.Response().ExpectStatus(100)
		client.Send("body")
		req := backend.Next()
		expect(t, "body", req.Text(), "body")
		req.Reply(h.Status(100) + h.Answer(200, "ok")) // a late 100 is not a second one
		client.Response().Expect(200, "ok")
	})
}

func TestEarlyHintsAreRelayed(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		proxy, backend := sidecar(t, engine)
		client := proxy.Send(h.Get("/"))
		req := backend.Next()
		for _, link := range []string{"</a.css>; rel=preload", "</b.js>; rel=preload"} {
			req.Conn.Send(h.Status(103, "Link: "+link))
			expectHeader(t, client.Response().ExpectStatus(103).Header, map[string]string{"Link": link})
		}
		req.Reply(h.Status(102) + h.Answer(200, "ok"))
		client.Response().ExpectStatus(102)
		expectHeader(t, client.Response().Expect(200, "ok").Header, map[string]string{"Link": ""})
		proxy.Entry(0).Expect(h.Fields{"response.status": "200"})
	})
}
