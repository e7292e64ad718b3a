package e2e

import (
	"fmt"
	"strings"
	"testing"

	h "github.com/awsutils/cwproxy/e2e/harness"
)

// shadowedGateway runs a route to a backend that echoes bodies, with the given shadows.
func shadowedGateway(t *testing.T, engine h.Env, shadows string, args ...any) *h.FileProxy {
	primary := h.Script(t, func(r *h.Request) { r.Reply(h.Answer(200, r.Text()+r.Header.Get("X-Hexon-Shadow"))) })
	return h.Gateway(t, "gw.toml", "[service]\nlisten = '127.0.0.1:0'\n"+h.AdminTOML+
		fmt.Sprintf("[[proxy.mapping]]\nservice = 'http://%s'\nshadow = [", primary.Addr)+
		fmt.Sprintf(shadows, args...)+"]\n", engine)
}

func TestShadowsGetWholeCopiesAfterTheClientIsAnswered(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		marked, plain := h.NewBackend(t), h.NewBackend(t)
		proxy := shadowedGateway(t, engine, `{ name = "a", service = "http://%s", timeout = "1m" },
			{ name = "b", service = "http://%s", timeout = "1m", add_headers = false, max_body_size = "1KB" }`,
			marked.Addr, plain.Addr)

		large := strings.Repeat("0123456789", 30000)
		client := proxy.Send(h.Upload("POST", "/a%2fb?q=1", large, "Authorization: Bearer t"))
		client.Response().Expect(200, large)
		req := marked.Next()
		expect(t, "the large body arrived", req.Text() == large, true)
		expectWords(t, req.Head, "POST /a%2fb?q=1", "Bearer t", "X-Hexon-Shadow: true", "X-Hexon-Shadow-Name: a",
			"X-Hexon-Shadow-Source: app.test", "X-Hexon-Shadow-Time: ", "X-Forwarded-Host: app.test")
		expect(t, "the trace id's length", len(req.Header.Get("X-Hexon-Trace-ID")), 36)
		req.Reply(h.Answer(500, "no"))

		client.Send(h.Ask("PUT", "/", h.Chunked, "Trailer: X-Sum") + h.Chunk("ab") + h.Chunk("c") + h.LastChunk("X-Sum: 3"))
		client.Response().Expect(200, "abc")
		req = plain.Next()
		expect(t, "the copy", req.Text()+req.Trailer.Get("X-Sum")+req.Header.Get("X-Hexon-Shadow"), "abc3")
		req.Reply(h.Answer(200, "ok"))

		api := proxy.Admin()
		api.WaitMetric(`shadow_errors_total{error_type="http_error",shadow_name="a",status_code="500"} 1`)
		api.WaitMetric(`shadow_success_total{shadow_name="b"} 1`)
		api.WaitMetric(`shadow_dropped_total{reason="max_body_size",shadow_name="b"} 1`)
		expect(t, "exit code, with a copy unanswered", proxy.Stop(), 0)
	})
}

func TestShadowsThatHangOrRefuseAreOnlyCounted(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		stalls := h.Script(t, func(r *h.Request) { r.Reply(h.Status(200, h.Length(5))) })
		proxy := shadowedGateway(t, engine, `{ name = "silent", service = "http://%s", timeout = "200ms" },
			{ name = "stalls", service = "http://%s", timeout = "200ms" }, { name = "dead", service = "http://%s" }`,
			h.NewBackend(t).Addr, stalls.Addr, h.RefusingAddr(t))
		proxy.Send(h.Get("/")).Response().Expect(200, "")
		for name, kind := range map[string]string{"silent": "timeout", "stalls": "timeout", "dead": "network"} {
			proxy.Admin().WaitMetric(fmt.Sprintf(`shadow_errors_total{error_type=%q,shadow_name=%q,status_code=""} 1`, kind, name))
		}
		proxy.WaitStderr("shadow.dispatch")
	})
}
