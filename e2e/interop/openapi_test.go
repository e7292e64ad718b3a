package interop

import (
	"os"
	"os/exec"
	"strings"
	"testing"

	h "github.com/awsutils/cwproxy/e2e/harness"
)

const validateOpenAPI = `
import { Validator } from "@seriousme/openapi-schema-validator";
import { json } from "node:stream/consumers";
console.log(JSON.stringify(await new Validator().validate(await json(process.stdin))));
`

func TestIndependentValidatorAcceptsTheOpenAPIDocument(t *testing.T) {
	if _, err := os.Stat("testdata/node/node_modules/@seriousme/openapi-schema-validator"); err != nil {
		t.Skip("openapi-schema-validator is not installed: run scripts/build-tools")
	}
	const (
		kind = "Content-Type: application/json"
		body = `{"items":[{"price":1.5}],"none":null,"empty":[],"by_id":{"7":true},"$ref":"x","$id":"y"}`
	)
	backend := h.Script(t, func(r *h.Request) {
		status := 200
		if r.Text() == "[]" {
			status = 422
		}
		r.Reply(h.Answer(status, body, kind))
	})
	proxy := h.Sidecar(t, backend.Addr, h.AdminEnv())
	api := proxy.Admin()
	expectValid := func() {
		t.Helper()
		document := api.Ctl("openapi")
		node := exec.CommandContext(t.Context(), "node", "--input-type=module", "-e", validateOpenAPI)
		node.Dir, node.Stdin = "testdata/node", strings.NewReader(document)
		if verdict, err := node.CombinedOutput(); err != nil || !strings.Contains(string(verdict), `{"valid":true}`) {
			t.Fatalf("%v: %s\n%s", err, verdict, document)
		}
	}
	expectValid()

	for _, request := range []string{
		h.Get("/users/7/orders/8.json?id=1&a%5B%5D=2&=3"),
		h.Get("/{odd}/a%20b"),
		h.Ask("PURGE", "/orders"),
		h.Upload("POST", "/orders", body, kind),
		h.Upload("POST", "/orders", "[]", kind),
		h.Upload("PUT", "/notes/1", "text", "Content-Type: text/plain"),
	} {
		proxy.Send(request).Response().Text()
	}
	h.Eventually(t, "the samples", func() bool {
		document := api.Get("/v1/openapi")
		return strings.Contains(document, "text/plain") && strings.Contains(document, "anyOf")
	})
	expectValid()
}
