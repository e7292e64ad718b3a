package e2e

import (
	"fmt"
	"io"
	"strings"
	"testing"
	"time"

	h "github.com/awsutils/cwproxy/e2e/harness"
)

// settle gives an engine that watches its idle connections the time to see what happened to one.
// Nothing outside the proxy shows when it has.
func settle() { time.Sleep(300 * time.Millisecond) }

func TestConnectionsAreKeptAlive(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		proxy, backend := sidecar(t, engine)
		client := proxy.Dial()
		used := map[*h.Conn]bool{}
		for range 10 {
			used[roundTrip(t, client, backend, h.Get("/")).Conn] = true
			used[roundTrip(t, client, backend, h.Upload("POST", "/", "body")).Conn] = true
		}
		if len(used) > 3 { // a request may come just before the last one's connection is idle
			t.Errorf("20 exchanges took %d connections to the backend", len(used))
		}
		req := roundTrip(t, client, backend, h.Get("/", "Connection: close"))
		expect(t, "the backend was asked to close", req.Close, false)
		expect(t, "bytes after the last answer", client.ExpectClosed(), "")
	})
}

func TestPipelinedRequestsAreAnsweredInOrder(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		proxy, backend := sidecar(t, engine)
		client := proxy.Send(h.Get("/1") + h.Upload("POST", "/2", h.Get("/not-a-request")) +
			h.Ask("POST", "/3", h.Chunked) + h.Chunk("body") + h.LastChunk())
		for i := 1; i <= 5; i++ {
			req := backend.Next()
			req.Text()
			if i == 3 || i == 4 { // one more arrives while the proxy waits for the backend
				client.Send(h.Get(fmt.Sprint("/", i+1)))
			}
			if i == 4 {
				settle() // long enough for the proxy to watch for a departed client
			}
			req.Reply(h.Answer(200, req.RequestURI))
		}
		for i := 1; i <= 5; i++ {
			client.Response().Expect(200, fmt.Sprint("/", i))
		}
	})
}

func TestMessagesMayArriveByteByByte(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		proxy, backend := sidecar(t, engine)
		drip := func(c *h.Conn, data string) {
			for i := range len(data) {
				c.Send(data[i : i+1])
				time.Sleep(time.Millisecond)
			}
		}
		client := proxy.Dial()
		drip(client, h.Ask("POST", "/", h.Chunked)+h.Chunk("up")+h.LastChunk())
		req := backend.Next()
		expect(t, "body", req.Text(), "up")
		drip(req.Conn, h.Status(200, h.Chunked)+h.Chunk("down")+h.LastChunk())
		client.Response().Expect(200, "down")
	})
}

func TestHTTP10Client(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		proxy, backend := sidecar(t, engine)
		client := proxy.Dial()
		roundTrip(t, client, backend, h.Head("GET / HTTP/1.0", "Connection: keep-alive"))

		client.Send(h.Head("GET / HTTP/1.0"))
		req := backend.Next()
		if req.Host == "" {
			t.Errorf("the backend got no host: %q", req.Head)
		}
		req.Reply(h.Status(103, "Link: </a>") + h.Status(200, h.Chunked) + h.Chunk("plain") + h.LastChunk())
		client.Response().ExpectStatus(200) // it knows neither interim answers nor chunks
		expect(t, "body", client.ExpectClosed(), "plain")
	})
}

func TestPostSucceedsAfterBackendClosedIdleConnection(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		proxy, backend := sidecar(t, engine)
		client := proxy.Dial()
		idle := roundTrip(t, client, backend, h.Get("/")).Conn
		for _, farewell := range []string{"", h.Answer(408, "", "Connection: close")} {
			idle.Send(farewell)
			_ = idle.Close()
			settle()
			idle = roundTrip(t, client, backend, h.Upload("POST", "/", "body")).Conn
		}
		expect(t, "requests", backend.Requests(), 3)
	})
}

func TestOnlyHarmlessRequestsAreResentAfterADeadConnection(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		proxy, backend := sidecar(t, engine, h.Env{"BACKEND_RETRY_MAX_ATTEMPTS": "1"})
		client := proxy.Dial()
		meetDeadConnection := func(request string) {
			roundTrip(t, client, backend, h.Get("/warm"))
			client.Send(request)
			req := backend.Next()
			req.Text()
			_ = req.Conn.Close()
		}
		meetDeadConnection(h.Get("/"))
		backend.Next().Reply(h.Answer(200, "again"))
		client.Response().Expect(200, "again")

		for _, post := range []string{
			h.Upload("POST", "/", "pay"), h.Upload("POST", "/", ""), h.Upload("POST", "/", "", "Idempotency-Key: 1"),
		} {
			before := backend.Requests()
			client = proxy.Dial()
			meetDeadConnection(post)
			expectError(t, client.Response(), 502)
			expect(t, "requests", backend.Requests(), before+2)
		}
	})
}

func TestDepartedClientCancelsTheBackend(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		proxy, backend := sidecar(t, engine, h.Env{"BACKEND_RETRY_ON_TRANSPORT_ERRORS": "true"})
		for i, request := range []string{h.Get("/"), h.Upload("POST", "/", "body"), h.Upload("PUT", "/", noise(50_000))} {
			client := proxy.Send(request)
			req := backend.Next()
			req.Text()
			_ = client.Close()
			req.Conn.ExpectClosed()
			proxy.Entry(i).Expect(h.Fields{"response.status": "499", "error.cause": `"client_left"`})
		}

		client := proxy.Send(h.Get("/events"))
		req := backend.Next()
		req.Conn.Send(h.Status(200, h.Chunked) + h.Chunk("first"))
		h.Expect(t, client.Response().Body, "first")
		_ = client.Close()
		req.Conn.ExpectClosed()
		proxy.Entry(3).Expect(h.Fields{"response.status": "200"})
		expect(t, "requests", backend.Requests(), 4)
	})
}

func TestMalformedRequestsAreRefused(t *testing.T) {
	post := func(fields ...string) string { return h.Ask("POST", "/", fields...) + h.LastChunk() }
	cases := map[string]struct {
		request string
		status  int
	}{
		"length and chunks":    {post(h.Length(5), h.Chunked), 400},
		"chunks and length":    {post(h.Chunked, h.Length(5)), 400},
		"two lengths":          {post(h.Length(5), h.Length(6)), 400},
		"signed length":        {post("Content-Length: +5"), 400},
		"negative length":      {post(h.Length(-1)), 400},
		"overflowing length":   {post("Content-Length: 18446744073709551621"), 400},
		"chunks in HTTP/1.0":   {h.Head("POST / HTTP/1.0", h.Chunked) + h.LastChunk(), 400},
		"unknown coding":       {post("Transfer-Encoding: gzip, chunked"), 501},
		"space before colon":   {post("Transfer-Encoding : chunked"), 400},
		"NUL in a value":       {h.Get("/", "X-A: a\x00b"), 400},
		"bare CR in a value":   {h.Get("/", "X-A: a\rb"), 400},
		"space in the target":  {h.Get("/a b"), 400},
		"no host":              {h.Head("GET / HTTP/1.1"), 400},
		"two hosts":            {h.Get("/", "Host: other.test"), 400},
		"not HTTP":             {h.Head("hello"), 400},
		"unknown version":      {h.Head("GET / HTTP/3.0", "Host: app.test"), 505},
		"unknown expectation":  {h.Get("/", "Expect: miracles"), 417},
		"head over 64 KiB":     {h.Get("/", "X-A: "+strings.Repeat("a", 72<<10)), 431},
		"more than 200 fields": {h.Get("/", strings.Repeat("X-A: a\r\n", 200)+"X-B: b"), 431},
	}
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		backend := h.Script(t, func(req *h.Request) { _, _ = io.WriteString(req.Conn, h.Answer(200, "ok")) })
		proxy := h.Sidecar(t, backend.Addr, engine)
		for name, c := range cases {
			client := proxy.Send(c.request + h.Get("/behind", "Connection: close"))
			resp := client.Response()
			expect(t, name+": status", resp.StatusCode, c.status)
			resp.Text()
			expect(t, name+": bytes after the refusal", client.ExpectClosed(), "")
		}
		expect(t, "requests", backend.Requests(), 0)
	})
}

func TestMalformedChunksAreRefused(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		backend := h.Script(t, func(req *h.Request) {
			if body, err := io.ReadAll(req.Body); err == nil {
				t.Errorf("the backend took %s with the body %q", req.RequestURI, body)
			}
		})
		proxy := h.Sidecar(t, backend.Addr, engine)
		for _, chunk := range []string{
			"zz\r\nab\r\n", "2\r\nabc\r\n", "2\nab\r\n", "-2\r\nab\r\n", "0x2\r\nab\r\n", "10000000000000002\r\nab\r\n",
		} {
			client := proxy.Send(h.Ask("POST", "/", h.Chunked) + chunk + h.LastChunk() + h.Get("/behind"))
			expectError(t, client.Response(), 400)
			expect(t, "bytes after the refusal", client.ExpectClosed(), "")
		}
	})
}
