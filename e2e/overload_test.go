package e2e

import (
	"runtime"
	"strings"
	"testing"

	h "github.com/awsutils/cwproxy/e2e/harness"
)

func TestOverloadIsShedWhileStreamsHoldNoPlace(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		app := h.NewBackend(t)
		p := h.Sidecar(t, app.Addr, engine, h.Env{"PROXY_MAX_IN_FLIGHT": "1"})
		stream := p.Send(h.Get("/events"))
		events := app.Next()
		events.Conn.Send(h.Status(200, "Transfer-Encoding: chunked") + h.Chunk("a"))
		stream.Expect("HTTP/1.1 200")

		slow := p.Send(h.Get("/slow"))
		held := app.Next()
		shed := p.Send(h.Get("/")).Response().ExpectStatus(503)
		if !strings.Contains(shed.Head, "Retry-After: 1\r\n") {
			t.Errorf("no Retry-After in %q", shed.Head)
		}
		p.WaitStderr("overload.shed")
		held.Reply(h.Answer(200, "late", "Connection: close"))
		slow.Response().Expect(200, "late")

		next := p.Send(h.Get("/"))
		app.Next().Reply(h.Answer(200, "again"))
		next.Response().Expect(200, "again")
		events.Reply(h.LastChunk())
	})
}

func TestStalledClientsDoNotUseUpDescriptors(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("the descriptor limit is read only on Linux")
	}
	app := h.Script(t, func(r *h.Request) { r.Reply(h.Answer(200, "served")) })
	host, port, _ := strings.Cut(app.Addr, ":")
	p := h.Start(t, h.Options{
		Path: "/bin/sh",
		Args: []string{"-c", `ulimit -n 128 && exec "$0"`, h.Binary(t, "cmd/cwproxy")},
		Env:  h.Env{"APP_HOST": host, "APP_PORT": port, "CLIENT_HEADER_TIMEOUT": "1h"},
	})
	for range 100 {
		p.Dial()
		p.Send("GET / HT")
	}
	p.Send(h.Get("/")).Response().Expect(200, "served")
	p.WaitStderr("listener.full")
	if log := p.Stderr(); strings.Contains(log, "too many open files") {
		t.Errorf("descriptors ran out:\n%s", log)
	}
}
