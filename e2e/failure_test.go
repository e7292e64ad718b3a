package e2e

import (
	"io"
	"testing"
	"time"

	h "github.com/awsutils/cwproxy/e2e/harness"
)

func TestUnreachableBackendIs502(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		proxy := h.Sidecar(t, h.RefusingAddr(t), engine)
		client := proxy.Send(h.Ask("HEAD", "/"))
		client.ResponseTo("HEAD").Expect(502, "")
		client.Send(h.Get("/"))
		expectError(t, client.Response(), 502)
		proxy.Entry(1).Expect(h.Fields{
			"response.status": "502", "error.cause": `"connect_failed"`, "5XXStatusCode": "1",
		})
		proxy.WaitStderr("connect_failed")
	})
}

func TestBrokenAnswersAre502(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		proxy, backend := sidecar(t, engine)
		for i, c := range []struct{ answer, cause string }{
			{"", `"backend_closed"`},
			{"HTTP/1.1 200 OK\r\nContent-Type: text/plain\r\n", `"backend_closed"`},
			{h.Head("SSH-2.0-OpenSSH"), `"bad_response"`},
			{h.Head("HTTP/1.1 20 OK"), `"bad_response"`},
			{h.Head("HTTP/1.1 099 Low", h.Length(0)), `"bad_response"`},
			{h.Status(200, h.Length(1), h.Length(2)) + "ab", `"bad_response"`},
			{h.Status(200, h.Length(-1)), `"bad_response"`},
			{h.Status(101, "Connection: Upgrade", "Upgrade: unasked"), `"bad_response"`},
		} {
			client := proxy.Send(h.Get("/"))
			req := backend.Next()
			req.Conn.Send(c.answer)
			_ = req.Conn.Close()
			expectError(t, client.Response(), 502)
			proxy.Entry(i).Expect(h.Fields{"response.status": "502", "error.cause": c.cause})
		}
	})
}

func TestHarmlesslyLooseAnswersPass(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		proxy, backend := sidecar(t, engine)
		client := proxy.Dial()
		for _, answer := range []string{
			"HTTP/1.1 200\r\nContent-Length: 2\r\n\r\nok",
			"HTTP/1.1 200 OK\nContent-Length:2\n\nok",
			h.Answer(200, "ok", h.Length(2)),
			h.Answer(200, "ok", "X-Folded: a", " b"),
			h.Status(200, "transfer-encoding: Chunked") + "2 \r\nok\r\n" + h.LastChunk(),
			h.Status(200, h.Length(99), h.Chunked) + h.Chunk("ok") + h.LastChunk(),
		} {
			client.Send(h.Get("/"))
			backend.Next().Reply(answer)
			client.Response().Expect(200, "ok")
		}
	})
}

func TestSilentBackendIs504(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		proxy, backend := sidecar(t, engine, h.Env{
			"BACKEND_READ_TIMEOUT": "500ms", "BACKEND_RETRY_ON_TRANSPORT_ERRORS": "true",
		})
		client := proxy.Send(h.Get("/"))
		expectError(t, client.Response(), 504)
		backend.Next().Conn.ExpectClosed()
		proxy.Entry(0).Expect(h.Fields{"response.status": "504", "error.cause": `"backend_timeout"`})
		expect(t, "requests", backend.Requests(), 1)
	})
}

func TestBackendThatTakesNoUploadIs504(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		proxy, _ := sidecar(t, engine, h.Env{"BACKEND_SEND_TIMEOUT": "500ms"})
		client := proxy.Send(h.Ask("POST", "/", h.Length(1<<30)))
		go flood(client)
		expectError(t, client.Response(), 504)
	})
}

// flood writes a gibibyte, or as much of it as w takes.
func flood(w io.Writer) {
	block := make([]byte, 1<<20)
	for range 1 << 10 {
		if _, err := w.Write(block); err != nil {
			return
		}
	}
}

func TestTimeoutsBoundPausesNotTransfers(t *testing.T) {
	const beats, beat = 25, 100 * time.Millisecond
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		proxy, backend := sidecar(t, engine, h.Env{
			"CLIENT_HEADER_TIMEOUT": "2s", "CLIENT_IDLE_TIMEOUT": "2s", "CLIENT_BODY_TIMEOUT": "2s",
			"CLIENT_WRITE_TIMEOUT": "2s", "BACKEND_SEND_TIMEOUT": "2s", "BACKEND_READ_TIMEOUT": "2s",
		})
		client := proxy.Send(h.Ask("POST", "/", h.Chunked) + h.Chunk("."))
		req := backend.Next()
		for range beats {
			h.Expect(t, req.Body, ".")
			time.Sleep(beat)
			client.Send(h.Chunk("."))
		}
		client.Send(h.LastChunk())
		expect(t, "rest of the upload", req.Text(), ".")

		req.Conn.Send(h.Status(200, h.Chunked))
		resp := client.Response().ExpectStatus(200)
		for range beats {
			time.Sleep(beat)
			req.Conn.Send(h.Chunk("."))
			h.Expect(t, resp.Body, ".")
		}
		if rest, err := io.ReadAll(resp.Body); err == nil {
			t.Errorf("a stalled body ended well, with %q", rest)
		}
		proxy.Entry(0).Expect(h.Fields{"response.status": "200", "error.cause": `"backend_timeout"`})
	})
}

func TestSlowHeadIsCutOff(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		proxy, backend := sidecar(t, engine, h.Env{"CLIENT_HEADER_TIMEOUT": "300ms"})
		silent, dripping := proxy.Dial(), proxy.Send("GET / HTTP/1.1\r\nX-Slow: ")
		h.Eventually(t, "the proxy to hang up", func() bool {
			_, err := io.WriteString(dripping, "a")
			return err != nil
		})
		silent.ExpectClosed()
		expect(t, "requests", backend.Requests(), 0)
	})
}

func TestIdleClientIsClosed(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		proxy, backend := sidecar(t, engine, h.Env{"CLIENT_IDLE_TIMEOUT": "500ms"})
		client := proxy.Dial()
		roundTrip(t, client, backend, h.Get("/"))
		expect(t, "bytes on the idle connection", client.ExpectClosed(), "")
	})
}

func TestStalledUploadIs408(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		proxy, _ := sidecar(t, engine, h.Env{"CLIENT_BODY_TIMEOUT": "300ms"})
		client := proxy.Send(h.Ask("POST", "/", h.Length(10)) + "part")
		expectError(t, client.Response(), 408)
		client.ExpectClosed()
		proxy.Entry(0).Expect(h.Fields{"response.status": "408", "error.cause": `"client_timeout"`})
	})
}

func TestClientThatReadsNothingIsDropped(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		proxy, backend := sidecar(t, engine, h.Env{"CLIENT_WRITE_TIMEOUT": "300ms"})
		proxy.Send(h.Get("/"))
		req := backend.Next()
		req.Conn.Send(h.Status(200, h.Length(1<<30)))
		go flood(req.Conn)
		req.Conn.ExpectClosed()
		proxy.Entry(0).Expect(h.Fields{"error.cause": `"client_timeout"`})
	})
}
