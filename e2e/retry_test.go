package e2e

import (
	"strconv"
	"strings"
	"testing"

	h "github.com/awsutils/cwproxy/e2e/harness"
)

func TestOnlyTheFinalAttemptIsSeen(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		proxy, backend := sidecar(t, engine)
		client := proxy.Send(h.Get("/"))
		first := backend.Next()
		first.Reply(h.Answer(503, "busy", "Set-Cookie: failed=1"))
		second := backend.Next()
		expect(t, "size of the second head", len(second.Head), len(first.Head))
		second.Reply(h.Answer(200, "ok"))
		expectHeader(t, client.Response().Expect(200, "ok").Header, map[string]string{"Set-Cookie": ""})

		proxy.Stop()
		expect(t, "entries", len(proxy.Entries()), 1)
		entry := proxy.Entry(0)
		entry.Expect(h.Fields{
			"response.status": "200", "response.body": `"ok"`, "2XXStatusCode": "1", "5XXStatusCode": "", "error": "",
		})
		if delay, _ := strconv.ParseFloat(entry.Field("delay"), 64); delay < 50 {
			t.Errorf("the delay of %v ms leaves out the backoff", delay)
		}
	})
}

func TestRetrySettingsDecideTheAttempts(t *testing.T) {
	ranges := h.Env{"BACKEND_RETRY_STATUS_CODES": "429,502-504", "BACKEND_RETRY_MAX_ATTEMPTS": "3"}
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		for name, c := range map[string]struct {
			env              h.Env
			method           string
			status, attempts int
		}{
			"default":         {nil, "OPTIONS", 500, 2},
			"POST":            {nil, "POST", 500, 1},
			"client error":    {nil, "GET", 429, 1},
			"off":             {h.Env{"BACKEND_RETRY_MAX_ATTEMPTS": "1"}, "GET", 500, 1},
			"listed status":   {ranges, "GET", 429, 3},
			"unlisted status": {ranges, "GET", 500, 1},
			"listed method":   {h.Env{"BACKEND_RETRY_METHODS": "post, put"}, "POST", 500, 2},
		} {
			t.Run(name, func(t *testing.T) {
				proxy, backend := sidecar(t, engine, c.env)
				client := proxy.Send(h.Ask(c.method, "/"))
				for i := 1; i <= c.attempts; i++ {
					backend.Next().Reply(h.Answer(c.status, strconv.Itoa(i)))
				}
				client.Response().Expect(c.status, strconv.Itoa(c.attempts))
			})
		}
	})
}

func TestBodiesAreReplayedUpToTheLimit(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		proxy, backend := sidecar(t, engine, h.Env{
			"BACKEND_RETRY_METHODS": "PUT", "BACKEND_RETRY_BODY_BUFFER_BYTES": "10000",
		})
		client, entries := proxy.Dial(), 0
		for size, attempts := range map[int]int{10_000: 2, 10_001: 1} {
			body := strings.Repeat("x", size)
			for _, request := range []string{
				h.Upload("PUT", "/", body), h.Ask("PUT", "/", h.Chunked) + inChunks(body) + h.LastChunk(),
			} {
				client.Send(request)
				for range attempts {
					req := backend.Next()
					expect(t, "the body is whole", req.Text() == body, true)
					req.Reply(h.Answer(503, "busy"))
				}
				client.Response().Expect(503, "busy")
				proxy.Entry(entries).Expect(h.Fields{"RequestBodySize": strconv.Itoa(size)})
				entries++
			}
		}
	})
}

func TestRetryWhileTheBodyIsStillArriving(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		proxy, backend := sidecar(t, engine, h.Env{"BACKEND_RETRY_METHODS": "PUT"})
		for i, c := range []struct{ start, rest string }{
			{h.Ask("PUT", "/", h.Length(10)) + "first", " last"},
			{h.Ask("PUT", "/", h.Chunked) + h.Chunk("first"), h.Chunk(" last") + h.LastChunk()},
		} {
			client := proxy.Send(c.start)
			req := backend.Next()
			h.Expect(t, req.Body, "first")
			req.Conn.Send(h.Answer(503, "busy", "Connection: close"))
			settle()
			client.Send(c.rest)
			req = backend.Next()
			expect(t, "body", req.Text(), "first last")
			req.Reply(h.Answer(200, "ok"))
			client.Response().Expect(200, "ok")
			proxy.Entry(i).Expect(h.Fields{"request.body": `"first last"`})
		}
	})
}

func TestTransportErrorsAreRetriedOnlyOnRequest(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		proxy, backend := sidecar(t, engine)
		client := proxy.Send(h.Get("/"))
		_ = backend.Next().Conn.Close()
		expectError(t, client.Response(), 502)

		proxy, backend = sidecar(t, engine, h.Env{"BACKEND_RETRY_ON_TRANSPORT_ERRORS": "true"})
		client = proxy.Send(h.Get("/"))
		_ = backend.Next().Conn.Close()
		backend.Next().Reply(h.Answer(200, "ok"))
		client.Response().Expect(200, "ok")
	})
}

func TestClientThatLeavesDuringBackoffIsNotRetried(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		proxy, backend := sidecar(t, engine, h.Env{
			"BACKEND_RETRY_INITIAL_BACKOFF": "1m", "BACKEND_RETRY_MAX_BACKOFF": "1m",
		})
		client := proxy.Send(h.Get("/"))
		req := backend.Next()
		req.Conn.Send(h.Answer(503, "busy", "Connection: close"))
		req.Conn.ExpectClosed()
		_ = client.Close()
		proxy.Entry(0).Expect(h.Fields{"response.status": "499", "error.cause": `"client_left"`})
		expect(t, "requests", backend.Requests(), 1)
	})
}
