package e2e

import (
	"io"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"testing"

	h "github.com/awsutils/cwproxy/e2e/harness"
)

// probeEntry waits for a health entry whose Endpoint is url.
func probeEntry(t *testing.T, proxy *h.Proxy, url string) (found h.Entry) {
	t.Helper()
	h.Eventually(t, "a probe of "+url, func() bool {
		for _, found = range proxy.HealthEntries() {
			if found.Field("Endpoint") == strconv.Quote(url) {
				return true
			}
		}
		return false
	})
	return found
}

func TestEachHealthURLIsProbedAndLogged(t *testing.T) {
	t.Parallel()
	app := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/up":
			w.Header().Set("Content-Type", "application/json")
			_, _ = io.WriteString(w, `{"result":"ok"}`)
		case "/moved":
			http.Redirect(w, r, "/down", http.StatusFound)
		case "/down":
			http.Error(w, strings.Repeat("x", 100), http.StatusServiceUnavailable)
		default:
			<-r.Context().Done()
		}
	}))
	t.Cleanup(app.Close)
	addr, dead := app.Listener.Addr().String(), h.RefusingAddr(t)
	proxy := h.Sidecar(t, addr, h.Env{
		"HEALTH_URLS":     "/up," + addr + "/moved," + addr + "/down?key=hunter2," + addr + "/hang," + dead,
		"HEALTH_INTERVAL": "1h", "HEALTH_TIMEOUT": "1h", "CAPTURE_BODY_BYTES": "20", "LOG_REDACT": "key",
		"TRAFFIC_LOG": "off",
	})

	up := probeEntry(t, proxy, app.URL+"/up")
	up.Expect(h.Fields{
		"_q": "", "app_name": "", "aws_meta": "", "request.method": `"GET"`, "request.path": `"/up"`,
		"response.status": "200", "response.body": `{"result":"ok"}`, "response.body_hash": `"c5b6ee"`,
		"response.body_raw": "", "AppName": `"app"`, "HealthStatus": "1", "HealthLatency": up.Field("delay"),
		"_aws.Timestamp": up.Field("response.time"),
		"_aws.CloudWatchMetrics": `[{"Namespace":"app/health","Dimensions":[["AppName","Endpoint"]],"Metrics":
			[{"Name":"HealthStatus","Unit":"Count"},{"Name":"HealthLatency","Unit":"Milliseconds"}]}]`,
	})
	probeEntry(t, proxy, app.URL+"/moved").Expect(h.Fields{"response.status": "302", "HealthStatus": "1"})
	probeEntry(t, proxy, app.URL+"/down?key=[REDACTED]").Expect(h.Fields{
		"HealthStatus": "0", "response.body": `"` + strings.Repeat("x", 20) + `...(truncated)"`,
	})
	refused := probeEntry(t, proxy, "http://"+dead+"/up")
	refused.Expect(h.Fields{"response.status": "0", "HealthStatus": "0"})
	expect(t, "the body tells why", strings.Contains(refused.Field("response.body"), "refused"), true)
	expect(t, "exit code", proxy.Stop(), 0)
	expect(t, "entries", len(proxy.HealthEntries()), 4)
	expect(t, "the key is logged", strings.Contains(proxy.Stdout(), "hunter2"), false)
}

func TestSilentApplicationIsReportedDownAgainAndAgain(t *testing.T) {
	t.Parallel()
	proxy, _ := sidecar(t, h.Env{"HEALTH_URLS": "/slow", "HEALTH_INTERVAL": "50ms", "HEALTH_TIMEOUT": "20ms"})
	h.Eventually(t, "three probes", func() bool { return len(proxy.HealthEntries()) >= 3 })
	proxy.HealthEntries()[2].Expect(h.Fields{"HealthStatus": "0", "response.body": `"no answer within 20ms"`})
}

func TestClientsHealthRequestIsNotLoggedWhenProbesAreOff(t *testing.T) {
	t.Parallel()
	proxy, _ := sidecar(t, h.Env{"HEALTH_INTERVAL": "0"})
	proxy.Send(h.Get("/health")).Response().Expect(200, "up")
	expect(t, "exit code", proxy.Stop(), 0)
	expect(t, "stdout", proxy.Stdout(), "")
}
