package e2e

import (
	"crypto/sha256"
	"io"
	"math/rand/v2"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	h "github.com/awsutils/cwproxy/e2e/harness"
)

// noise returns n reproducible bytes in which a misplaced block shows.
func noise(n int) string {
	data := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	return string(data)
}

// inChunks spells body as chunks of growing size, without the last.
func inChunks(body string) string {
	var out strings.Builder
	for size := 1; body != ""; size *= 3 {
		n := min(size, len(body))
		out.WriteString(h.Chunk(body[:n]))
		body = body[n:]
	}
	return out.String()
}

func bodySizes() []int { return []int{0, 1, 4095, 4096, 32 << 10, 64<<10 + 1, 3 << 20} }

func TestResponseBodiesArriveWhole(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		for _, log := range []string{"full", "off"} { // without capture, a body may take a faster way
			proxy, backend := sidecar(t, engine, h.Env{"TRAFFIC_LOG": log})
			client := proxy.Dial()
			for _, size := range bodySizes() {
				body := noise(size)
				for _, answer := range []string{
					h.Answer(200, body, "Connection: close"),
					h.Status(200, h.Chunked, "Connection: close") + inChunks(body) + h.LastChunk(),
					h.Status(200) + body,
					h.Head("HTTP/1.0 200 OK") + body,
				} {
					client.Send(h.Get("/"))
					req := backend.Next()
					go func() {
						_, _ = io.WriteString(req.Conn, answer)
						_ = req.Conn.Close()
					}()
					client.Response().Expect(200, body)
				}
			}
		}
	})
}

func TestRequestBodiesArriveWhole(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		for _, log := range []string{"full", "off"} {
			proxy, backend := sidecar(t, engine, h.Env{"TRAFFIC_LOG": log})
			client := proxy.Dial()
			for _, size := range bodySizes() {
				body := noise(size)
				for _, request := range []string{
					h.Upload("POST", "/", body),
					h.Upload("GET", "/", body), // recorded for a retry
					h.Ask("POST", "/", h.Chunked) + inChunks(body) + h.LastChunk(),
					h.Ask("GET", "/", h.Chunked) + inChunks(body) + h.LastChunk(),
				} {
					go func() { _, _ = io.WriteString(client, request) }()
					req := backend.Next()
					if got := req.Text(); got != body {
						t.Fatalf("%q: %d bytes arrived, not the %d sent", req.Head, len(got), size)
					}
					req.Reply(h.Answer(200, "ok"))
					client.Response().Expect(200, "ok")
				}
			}
		}
	})
}

func TestTrailersPassBothWays(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		proxy, backend := sidecar(t, engine)
		client := proxy.Send(h.Ask("POST", "/", h.Chunked, "Trailer: X-Sum") + "2;ext=1\r\nup\r\n" +
			h.LastChunk("X-Sum: 1"))
		req := backend.Next()
		expect(t, "body", req.Text(), "up")
		expectHeader(t, req.Trailer, map[string]string{"X-Sum": "1"})

		req.Reply(h.Status(200, h.Chunked, "Trailer: X-Sum") + h.Chunk("down") +
			h.LastChunk("X-Sum: 2", "X-Unannounced: 3"))
		resp := client.Response().Expect(200, "down")
		expectHeader(t, resp.Trailer, map[string]string{"X-Sum": "2", "X-Unannounced": "3"})

		client.Send(h.Get("/"))
		backend.Next().Reply(h.Status(200, h.Chunked) + h.LastChunk("X-Unannounced: 4"))
		expectHeader(t, client.Response().Expect(200, "").Trailer, map[string]string{"X-Unannounced": "4"})
	})
}

func TestBodilessAnswersEndAtTheBlankLine(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		proxy, backend := sidecar(t, engine)
		client := proxy.Dial()
		for _, c := range []struct {
			method string
			status int
			field  string
			length string // that the answer to HEAD reports
		}{
			{"HEAD", 200, h.Length(1234), "1234"},
			{"HEAD", 200, h.Chunked, ""},
			{"HEAD", 200, "X-No: framing", ""},
			{"GET", 204, "X-No: framing", ""},
			{"GET", 304, h.Length(1234), ""},
			{"GET", 304, h.Chunked, ""},
		} {
			client.Send(h.Ask(c.method, "/"))
			backend.Next().Reply(h.Status(c.status, c.field))
			resp := client.ResponseTo(c.method).Expect(c.status, "")
			if c.method == "HEAD" {
				expectHeader(t, resp.Header, map[string]string{"Content-Length": c.length})
			}
			roundTrip(t, client, backend, h.Get("/next"))
		}
	})
}

func TestCutBodyAbortsClient(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		proxy, backend := sidecar(t, engine)
		for i, c := range []struct{ start, end string }{
			{start: h.Status(200, h.Length(100)) + "part"},
			{start: h.Status(200, h.Chunked) + h.Chunk("part")},
			{start: h.Status(200, h.Chunked) + h.Chunk("part"), end: "10\r\n"},
			{start: h.Status(200, h.Chunked) + h.Chunk("part"), end: "nonsense\r\n"},
		} {
			client := proxy.Send(h.Get("/"))
			req := backend.Next()
			req.Conn.Send(c.start)
			resp := client.Response().ExpectStatus(200)
			h.Expect(t, resp.Body, "part")
			req.Conn.Send(c.end)
			_ = req.Conn.Close()
			if rest, err := io.ReadAll(resp.Body); err == nil || len(rest) > 0 {
				t.Errorf("%q: the body went on with %q and ended with %v", c, rest, err)
			}
			client.ExpectClosed()
			if entry := proxy.Entry(i); entry.Field("error.cause") == "" {
				t.Errorf("no cause in %s", entry.Line)
			}
		}
	})
}

func TestCutUploadAbortsBackend(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		proxy, backend := sidecar(t, engine)
		part := noise(20_000)
		for _, start := range []string{
			h.Ask("POST", "/", h.Length(30_000)) + part,
			h.Ask("POST", "/", h.Chunked) + h.Chunk(part),
		} {
			client := proxy.Send(start)
			req := backend.Next()
			_ = client.Close()
			if got, err := io.ReadAll(req.Body); err == nil {
				t.Errorf("the backend took %d bytes for a whole body", len(got))
			}
			req.Conn.ExpectClosed()
		}
	})
}

func TestEarlyAnswerReachesUploadingClient(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		proxy, backend := sidecar(t, engine)
		for i, closes := range []bool{false, true} {
			client := proxy.Send(h.Ask("POST", "/", h.Length(30<<20)))
			go func() { _, _ = client.Write(make([]byte, 30<<20)) }()
			req := backend.Next()
			req.Conn.Send(h.Answer(413, "too much"))
			if closes {
				_ = req.Conn.Close()
			}
			client.Response().Expect(413, "too much")
			_ = client.Close()
			proxy.Entry(i).Expect(h.Fields{"response.status": "413"})
		}
	})
}

func TestUploadPastOurLimitIsRefused(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		backend := h.Script(t, func(req *h.Request) {
			if body, err := io.ReadAll(req.Body); err == nil {
				_, _ = io.WriteString(req.Conn, h.Answer(200, string(body)))
			}
		})
		proxy := h.Sidecar(t, backend.Addr, engine, h.Env{"MAX_BODY_BYTES": "1000"})
		body := strings.Repeat("x", 1000)
		for i, request := range []string{
			h.Upload("POST", "/", body+"x"),
			h.Ask("POST", "/", h.Length(1001), "Expect: 100-continue"),
			h.Ask("POST", "/", h.Chunked) + inChunks(body+"x") + h.LastChunk(),
		} {
			expectError(t, proxy.Send(request).Response(), 413)
			proxy.Entry(i).Expect(h.Fields{"response.status": "413", "error.cause": `"body_too_large"`})
		}
		proxy.Send(h.Upload("POST", "/", body)).Response().Expect(200, body)
		proxy.Send(h.Ask("POST", "/", h.Chunked)+inChunks(body)+h.LastChunk()).Response().Expect(200, body)
	})
}

func TestEventsArriveAtOnce(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		proxy, backend := sidecar(t, engine)
		const events = "Content-Type: text/event-stream; charset=utf-8"
		plain := func(data string) string { return data }
		for head, frame := range map[string]func(string) string{
			h.Status(200, events, h.Chunked):                               h.Chunk,
			h.Status(200, events):                                          plain,
			h.Status(200, "Content-Type: application/x-ndjson", h.Chunked): h.Chunk,
			h.Status(200, h.Length(1000)):                                  plain,
		} {
			client := proxy.Send(h.Get("/", "Accept-Encoding: gzip"))
			req := backend.Next()
			req.Conn.Send(head)
			resp := client.Response().ExpectStatus(200)
			for _, event := range []string{"data: 1\n\n", "data: 2\n\n"} {
				req.Conn.Send(frame(event))
				h.Expect(t, resp.Body, event)
			}
		}
	})
}

func TestBodiesStreamBothWaysAtOnce(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		proxy, backend := sidecar(t, engine)
		for _, method := range []string{"POST", "GET"} {
			client := proxy.Send(h.Ask(method, "/", h.Chunked) + h.Chunk("hello"))
			req := backend.Next()
			h.Expect(t, req.Body, "hello")
			req.Conn.Send(h.Status(200, h.Chunked))
			resp := client.Response()
			for _, word := range []string{"one", "two", "three"} {
				client.Send(h.Chunk(word))
				h.Expect(t, req.Body, word)
				req.Conn.Send(h.Chunk(word))
				h.Expect(t, resp.Body, word)
			}
			client.Send(h.LastChunk())
			expect(t, "rest of the upload", req.Text(), "")
			req.Reply(h.LastChunk())
			resp.Expect(200, "")
		}
	})
}

func TestSlowReaderHoldsBackTheSender(t *testing.T) {
	const size = 96 << 20 // far more than the sockets on the way can hold
	block := []byte(noise(1 << 20))
	check := func(t *testing.T, sender io.Writer, body func() io.Reader) {
		t.Helper()
		var sent atomic.Int64
		want, got, done := sha256.New(), sha256.New(), make(chan struct{})
		go func() {
			defer close(done)
			for sent.Load() < size {
				if _, err := io.MultiWriter(sender, want).Write(block); err != nil {
					return
				}
				sent.Add(int64(len(block)))
			}
		}()
		reader := body()
		for last := int64(-1); sent.Load() != last; time.Sleep(200 * time.Millisecond) {
			last = sent.Load()
		}
		if sent.Load() == size {
			t.Error("the proxy took the whole body while nobody read it")
		}
		_, err := io.Copy(got, reader)
		<-done
		if err != nil || string(got.Sum(nil)) != string(want.Sum(nil)) {
			t.Errorf("the body changed on its way: %v", err)
		}
	}
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		proxy, backend := sidecar(t, engine)
		client := proxy.Send(h.Ask("POST", "/", h.Length(size)))
		var req *h.Request
		check(t, client, func() io.Reader { req = backend.Next(); return req.Body })
		req.Conn.Send(h.Status(200, h.Length(size)))
		check(t, req.Conn, func() io.Reader { return client.Response().Body })
	})
}
