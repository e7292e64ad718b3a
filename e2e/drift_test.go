package e2e

import (
	"fmt"
	"strings"
	"testing"

	h "github.com/awsutils/cwproxy/e2e/harness"
	"github.com/awsutils/cwproxy/internal/telemetry/cloudwatch/cloudwatchtest"
)

func TestDriftIsReportedOnceEverywhere(t *testing.T) {
	t.Parallel()
	for _, mode := range []h.Env{{"TRAFFIC_LOG": "full"}, {"TRAFFIC_LOG": "basic", "SHAPE_CATALOGUE": "on"}} {
		t.Run(mode["TRAFFIC_LOG"], func(t *testing.T) {
			t.Parallel()
			cloud, env := cloudwatchtest.Start(t)
			proxy, backend := sidecar(t, h.Env{"APP_NAME": "shop"}, env, mode, h.AdminEnv())
			client, api := proxy.Dial(), proxy.Admin()
			for i := range 350 {
				body := `{"price":1}`
				if i >= 300 {
					body = `{"cost":1}`
				}
				client.Send(h.Get(fmt.Sprint("/orders/", i)))
				backend.Next().Reply(h.Answer(200, body, "Content-Type: application/json"))
				client.Response().Expect(200, body)
			}
			api.WaitMetric(`proxy_shape_drifts_total{route="app"} 1`)
			expectWords(t, api.Ctl("drift"), "GET /orders/{id} 200 cost appeared", "price vanished number")
			expectWords(t, api.Ctl("catalogue"), "app GET /orders/{id} 200")
			expectWords(t, api.Ctl("catalogue", "/orders/{id}"), "response price integer 300")
			expect(t, "exit code", proxy.Stop(), 0)
			for _, log := range []string{proxy.Stdout(), strings.Join(cloud.Messages(shopGroup), "\n")} {
				expect(t, "drift entries", strings.Count(log, `"_t":"DRIFT"`), 1)
				expectWords(t, log, `{"field":"price","change":"vanished"`, `"ShapeDrift":1,"_aws"`)
			}
		})
	}
}

func TestCatalogueIsOffWithoutTheFullLog(t *testing.T) {
	t.Parallel()
	proxy, backend := sidecar(t, h.Env{"TRAFFIC_LOG": "basic"}, h.AdminEnv())
	roundTrip(t, proxy.Dial(), backend, h.Get("/a"))
	proxy.Entry(0)
	expectWords(t, proxy.Admin().Get("/v1/catalogue"), `{"endpoints":[]}`)
}
