package e2e

import (
	"io"
	"net/url"
	"strings"
	"testing"

	h "github.com/awsutils/cwproxy/e2e/harness"
)

const wafSample = "<script>alert(1)</script>"

func TestWAFHoldsOnEveryProtocol(t *testing.T) {
	const asJSON = "Content-Type: application/json"
	inTOML := `waf = { mode = "block", max_body_size = "1KB", exclude = [{ arguments = ["html"] }] }`
	inJSON := `"waf": {"mode": "block", "max_body_size": 1024, "exclude": [{"arguments": ["html"]}]}`
	eachFormatAndProtocol(t, inTOML, inJSON, func(t *testing.T, call limitedCaller) {
		for _, c := range []struct {
			method, target, body, field string
			want                        int
		}{
			{"GET", "/?q=blue+mugs", "", "Cookie: theme=dark", 200},
			{"DELETE", "/7", "", asJSON, 200},
			{"PATCH", "/7", `{"name": "O'Brien"}`, asJSON, 200},
			{"PUT", "/file", strings.Repeat("x", 5000), "Content-Type: application/octet-stream", 200},
			{"GET", "/?html=" + url.QueryEscape(wafSample), "", "Accept: */*", 200},
			{"GET", "/?q=" + url.QueryEscape(wafSample), "", "Accept: */*", 403},
			{"POST", "/", `{"q": "` + wafSample + `"}`, asJSON, 403},
			{"POST", "/", "{}" + strings.Repeat(" ", 1024), asJSON, 413},
		} {
			sized, unsized := strings.NewReader(c.body), io.MultiReader(strings.NewReader(c.body))
			for _, body := range []io.Reader{sized, unsized} {
				res, text := call(c.method, c.target, body, c.field)
				expect(t, c.method+" "+c.target, res.StatusCode, c.want)
				if c.want == 200 {
					expect(t, "the body at the backend", text, c.body)
				}
			}
		}
	})
}

func TestWAFLetsStreamsThrough(t *testing.T) {
	backend := h.NewBackend(t)
	proxy := h.Gateway(t, "proxy.toml", "[service]\nlisten = '127.0.0.1:0'\n"+
		"[waf]\nmode = 'block'\n[[proxy.mapping]]\nallow_upgrade = true\nservice = 'http://"+backend.Addr+"'\n")
	proxy.Send(h.Get("/?q=" + url.QueryEscape(wafSample))).Response().ExpectStatus(403)

	for _, media := range []string{"application/octet-stream", "application/x-ndjson"} {
		proxy.Send(h.Ask("POST", "/", h.Chunked, "Content-Type: "+media) + h.Chunk("first"))
		h.Expect(t, backend.Next().Body, "first")
	}

	upgrade := []string{"Connection: Upgrade", "Upgrade: websocket"}
	client := proxy.Send(h.Get("/socket", upgrade...))
	backend.Next().Reply(h.Status(101, upgrade...))
	client.Response().ExpectStatus(101)
}
