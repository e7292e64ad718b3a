package e2e

import (
	"bufio"
	"io"
	"net/http"
	"strings"
	"testing"

	h "github.com/awsutils/cwproxy/e2e/harness"
)

func openTail(t *testing.T, api h.Admin, query string) *bufio.Reader {
	t.Helper()
	req, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, "http://"+api.Addr+"/v1/tail?"+query, nil)
	req.Header.Set("X-API-Key", api.Key)
	resp, err := (&http.Client{Timeout: h.Patience}).Do(req)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = resp.Body.Close() })
	expect(t, "status", resp.StatusCode, 200)
	return bufio.NewReader(resp.Body)
}

func TestTailShowsMaskedEntriesUntilShutdown(t *testing.T) {
	t.Parallel()
	backend := h.Script(t, func(r *h.Request) { r.Reply(h.Answer(200, "ok")) })
	proxy := h.Sidecar(t, backend.Addr, h.AdminEnv())
	tail := openTail(t, proxy.Admin(), "path=/orders&status=2xx&method=get")
	proxy.Send(h.Get("/other")).Response().Expect(200, "ok")
	proxy.Entry(0)
	proxy.Send(h.Get("/orders/1", "Authorization: Bearer secret")).Response().Expect(200, "ok")

	line, _ := tail.ReadString('\n')
	expect(t, "entry", strings.TrimSpace(line), strings.TrimSpace(proxy.Entry(1).Line))
	expectWords(t, line, `"Authorization":"[REDACTED]"`)
	expect(t, "exit code", proxy.Stop(), 0)
	rest, _ := io.ReadAll(tail)
	expect(t, "last line", string(rest), `{"_t":"END","reason":"the proxy is shutting down"}`+"\n")
}

func TestTailEndsWithItsKey(t *testing.T) {
	t.Parallel()
	file := "[service]\nlisten = '127.0.0.1:0'\n" + h.AdminTOML
	gateway := h.Gateway(t, "gateway.toml", file)
	tail := openTail(t, gateway.Admin(), "")
	gateway.Rewrite(strings.Replace(file, h.AdminKey, h.AdminKey+"-2", 1))
	rest, _ := io.ReadAll(tail)
	expectWords(t, string(rest), "the admin key has changed")
}

func TestTailNeedsTheTrafficLog(t *testing.T) {
	t.Parallel()
	proxy := h.Sidecar(t, h.RefusingAddr(t), h.AdminEnv(), h.Env{"TRAFFIC_LOG": "off"})
	code, output := proxy.Admin().TryCtl("tail")
	expect(t, "exit code", code, 1)
	expectWords(t, output, "the traffic log is off")
}
