package e2e

import (
	"fmt"
	"io"
	"path/filepath"
	"strings"
	"testing"

	h "github.com/awsutils/cwproxy/e2e/harness"
)

func TestBodySchemaHoldsOnEveryProtocol(t *testing.T) {
	inTOML := `body_schema = { required = ["id"], additionalProperties = false, properties.id.type = "integer" }
body_schema_max_bytes = "1KB"`
	inJSON := `"body_schema_max_bytes": 1024, "body_schema": {"required": ["id"], "additionalProperties": false,
"properties": {"id": {"type": "integer", "default": null}}}`
	invalid := func(detail string) string { return `400 {"error":"validation_failed","details":["` + detail + `"]}` }
	full := fmt.Sprintf("%1024s", `{"id": 1.0}`)
	eachFormatAndProtocol(t, inTOML, inJSON, func(t *testing.T, call limitedCaller) {
		for _, c := range []struct{ method, body, coding, want string }{
			{"POST", full, "identity", "200 " + full},
			{"GET", "", "", "200 "},
			{"DELETE", "", "", "200 "},
			{"DELETE", `{}`, "", invalid("/: missing property 'id'")},
			{"PUT", "", "", invalid("/: a JSON body is required")},
			{"POST", `{"id": "1"}`, "", invalid("/id: got string, want integer")},
			{"POST", `{"id": "1", "id": 1}`, "", invalid("/id: duplicate key")},
			{"POST", `{"id": 1} 2`, "", invalid("/: data follows the JSON value")},
			{"POST", `{"id": 1`, "", invalid("/: invalid JSON: it ends too soon")},
			{"POST", `{"id": 1}`, "gzip", invalid("/: send the body without Content-Encoding")},
			{"POST", full + " ", "", `413 {"error":"request entity too large"}`},
		} {
			sized, unsized := strings.NewReader(c.body), io.MultiReader(strings.NewReader(c.body))
			for _, body := range []io.Reader{sized, unsized} {
				res, text := call(c.method, "/", body, "Content-Encoding: "+c.coding)
				expect(t, fmt.Sprintf("%s %.30s", c.method, c.body), fmt.Sprint(res.StatusCode, " ", text), c.want)
			}
		}
	})
}

func TestAValidatedBodyIsForwardedAndLogged(t *testing.T) {
	file := filepath.Join(t.TempDir(), "schema.json")
	h.ReplaceFile(t, file, `{"required": ["id"]}`)
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		proxy, backend := routed(t, fmt.Sprintf("http_engine = %q\n[telemetry]\ntraffic_log = 'full'\n"+
			"[[proxy.mapping]]\nbody_schema_file = %q\nBACKEND\n", engine["HTTP_ENGINE"], file))
		client := proxy.Send(h.Ask("POST", "/", h.Chunked, "Content-Type: application/json",
			"Expect: 100-continue", "Trailer: X-Sum"))
		client.Response().ExpectStatus(100)
		client.Send(h.Chunk(`{ "id"`) + h.Chunk(`: 7 }`) + h.LastChunk("X-Sum: 1"))
		req := backend.Next()
		expect(t, "body", req.Text(), `{ "id": 7 }`)
		expect(t, "trailer", req.Trailer.Get("X-Sum"), "1")
		expectHeader(t, req.Header, map[string]string{"Expect": ""})
		req.Reply(h.Answer(200, "ok"))
		client.Response().Expect(200, "ok")
		proxy.Entry(0).Expect(h.Fields{"request.body.id": "7"})
	})
}
