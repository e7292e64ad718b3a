package e2e

import (
	"strings"
	"testing"

	h "github.com/awsutils/cwproxy/e2e/harness"
)

func TestOpenAPIDescribesTrafficWithoutItsValues(t *testing.T) {
	t.Parallel()
	const order = `{"total":12,"note":"private"}`
	backend := h.Script(t, func(r *h.Request) { r.Reply(h.Answer(200, order, "Content-Type: application/json")) })
	proxy := h.Sidecar(t, backend.Addr, h.AdminEnv())
	api := proxy.Admin()
	proxy.Send(h.Get("/users/7/orders/8?expand=private")).Response().Expect(200, order)
	h.Eventually(t, "the sample", func() bool { return strings.Contains(api.Get("/v1/openapi"), "total") })

	document := api.Ctl("openapi")
	expectWords(t, document, `"/users/{id}/orders/{id2}"`, `"name": "expand"`, `"total": { "type": [ "number"`)
	expect(t, "has a value", strings.Contains(document, "private"), false)
	_, output := api.TryCtl("openapi", "shop")
	expectWords(t, output, `no traffic has been seen on a route "shop"`)
}

func TestOpenAPINeedsTheCatalogue(t *testing.T) {
	t.Parallel()
	proxy := h.Sidecar(t, h.RefusingAddr(t), h.AdminEnv(), h.Env{"TRAFFIC_LOG": "basic"})
	_, output := proxy.Admin().TryCtl("openapi")
	expectWords(t, output, "the catalogue is off")
}
