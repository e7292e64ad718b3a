package e2e

import (
	"strings"
	"testing"

	h "github.com/awsutils/cwproxy/e2e/harness"
)

func TestTargetArrivesByteForByte(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		proxy, backend := sidecar(t, engine)
		client := proxy.Dial()
		for _, target := range []string{
			"/q/%2F/a%2fb//c", "/?b=1;a=2&c=%zz", "//a//b", "//a/%2f|b", "/a/../b/./c", "/%2e%2E/a", "/a?",
			"/a??b", "/%41%7e", "/a;v=1/b", "/a|b/{c}/[d]^`", "/caf\xc3\xa9?q=\xff", "/a+b?c=d+e%20f", "/*",
		} {
			expect(t, "target", roundTrip(t, client, backend, h.Get(target)).RequestURI, target)
		}
		expect(t, "target", roundTrip(t, client, backend, h.Ask("OPTIONS", "*")).RequestURI, "*")
	})
}

func TestAnyMethodPasses(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		proxy, backend := sidecar(t, engine)
		client := proxy.Dial()
		for _, method := range []string{"GET", "DELETE", "PATCH", "PROPFIND", "M-SEARCH", "purge"} {
			req := roundTrip(t, client, backend, h.Upload(method, "/", "body"))
			expect(t, "method", req.Method, method)
			expect(t, "length", req.ContentLength, 4)
		}
	})
}

func TestHeaderSpellingIsKept(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		proxy, backend := sidecar(t, engine)
		client := proxy.Dial()
		for _, line := range []string{"X-CSRF-TOKEN: a", "x-csrf-token: b", "SOAPAction: c", "x_under: d"} {
			client.Send(h.Get("/", line))
			req := backend.Next()
			expectLine(t, req.Head, line)
			req.Reply(h.Answer(200, "", line))
			expectLine(t, client.Response().Head, line)
		}
	})
}

func TestNoHeaderIsInvented(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		proxy, backend := sidecar(t, engine)
		client := proxy.Send(h.Get("/"))
		req := backend.Next()
		expectHeader(t, req.Header, map[string]string{
			"User-Agent": "", "Accept-Encoding": "", "Accept": "", "Content-Type": "", "Content-Length": "",
		})
		expect(t, "transfer codings", len(req.TransferEncoding), 0)
		req.Reply(h.Answer(200, "<html></html>"))
		resp := client.Response().Expect(200, "<html></html>")
		expectHeader(t, resp.Header, map[string]string{"Content-Type": "", "Server": ""})

		req = roundTrip(t, client, backend, h.Upload("POST", "/", ""))
		expectHeader(t, req.Header, map[string]string{"Content-Length": "0", "Content-Type": ""})
	})
}

func TestLargeRepeatedAndEmptyFieldsPass(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		proxy, backend := sidecar(t, engine)
		cookie := "big=" + strings.Repeat("c", 14_000)
		client := proxy.Send(h.Get("/", "Cookie: "+cookie, "X-N: 1", "X-Empty:", "X-N: 2", "X-Raw: \xe9\t."))
		req := backend.Next()
		expectHeader(t, req.Header, map[string]string{"Cookie": cookie, "X-N": "1, 2", "X-Raw": "\xe9\t."})
		expect(t, "empty fields", len(req.Header["X-Empty"]), 1)

		req.Reply(h.Answer(200, "", "Set-Cookie: "+cookie, "Set-Cookie: b=2"))
		expect(t, "cookies", strings.Join(client.Response().Header["Set-Cookie"], "|"), cookie+"|b=2")
	})
}

func TestHopByHopFieldsStopAtTheProxy(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		proxy, backend := sidecar(t, engine)
		client := proxy.Send(h.Get("/", "Connection: x-hop , keep-alive", "Connection: X-Other",
			"X-Hop: 1", "X-Other: 1", "Keep-Alive: timeout=5", "Proxy-Connection: keep-alive",
			"Proxy-Authorization: Basic eDp5", "TE: gzip, trailers", "Upgrade: websocket", "X-End: 1"))
		req := backend.Next()
		expectHeader(t, req.Header, map[string]string{
			"X-Hop": "", "X-Other": "", "Keep-Alive": "", "Proxy-Connection": "", "Upgrade": "",
			"Proxy-Authorization": "", "TE": "trailers", "X-End": "1",
		})
		req.Reply(h.Answer(200, "", "Connection: X-Hop", "X-Hop: 1", "Keep-Alive: timeout=5", "X-End: 1"))
		expectHeader(t, client.Response().Header, map[string]string{"X-Hop": "", "Keep-Alive": "", "X-End": "1"})
	})
}

func TestClientCannotRemoveWhatTheProxyAdds(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		proxy, backend := sidecar(t, engine)
		client := proxy.Send(h.Upload("POST", "/", "body", "Connection: X-Forwarded-For, Host, "+
			"X-Forwarded-Proto, X-Forwarded-Host, X-Real-IP, Via, Content-Length"))
		req := backend.Next()
		expect(t, "host", req.Host, "app.test")
		expect(t, "body", req.Text(), "body")
		expectHeader(t, req.Header, map[string]string{
			"X-Forwarded-For": "127.0.0.1", "X-Forwarded-Proto": "http", "X-Forwarded-Host": "app.test",
			"X-Real-IP": "127.0.0.1", "Via": "1.1 cwproxy",
		})
		req.Reply(h.Answer(200, "ok"))
		client.Response().Expect(200, "ok")
	})
}

func TestForwardingFieldsArePassedOnButBelievedOnlyWhenTrusted(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		for trusted, realIP := range map[string]string{"10.0.0.0/8": "127.0.0.1", "127.0.0.0/8": "192.0.2.2"} {
			proxy, backend := sidecar(t, engine, h.Env{"TRUSTED_PROXIES": trusted})
			req := roundTrip(t, proxy.Dial(), backend, h.Get("/",
				"X-Forwarded-For: 192.0.2.1", "X-Forwarded-For: 192.0.2.2", "X-Forwarded-Proto: https",
				"X-Forwarded-Host: shop.test", "x-real-ip: 192.0.2.9", "Via: 1.1 edge"))
			expectHeader(t, req.Header, map[string]string{
				"X-Forwarded-For": "192.0.2.1, 192.0.2.2, 127.0.0.1", "X-Forwarded-Proto": "https",
				"X-Forwarded-Host": "shop.test", "X-Real-IP": realIP, "Via": "1.1 edge, 1.1 cwproxy",
			})
		}
	})
}

func TestProxyIsNotOpen(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		proxy, backend := sidecar(t, engine, h.Env{"BACKEND_RETRY_METHODS": "GET"})
		other := h.NewBackend(t)

		expectError(t, proxy.Send(h.Head("CONNECT "+other.Addr+" HTTP/1.1", "Host: "+other.Addr)).Response(), 405)
		proxy.Entry(0).Expect(h.Fields{"response.status": "405", "error.cause": `"method_not_allowed"`})

		req := roundTrip(t, proxy.Dial(), backend, h.Get("http://"+other.Addr+"/a%2fb?c"))
		expect(t, "target", req.RequestURI, "/a%2fb?c")
		expect(t, "host", req.Host, other.Addr)
		expect(t, "target", roundTrip(t, proxy.Dial(), backend, h.Get("http://"+other.Addr)).RequestURI, "/")
		roundTrip(t, proxy.Dial(), backend, h.Head("GET / HTTP/1.1", "Host: "+other.Addr))

		expect(t, "requests to the app", backend.Requests(), 3)
		expect(t, "requests to another host", other.Requests(), 0)
	})
}
