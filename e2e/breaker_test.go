package e2e

import (
	"crypto/tls"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	h "github.com/awsutils/cwproxy/e2e/harness"
)

// breakerConfig has one route, whose pool is called "main" and has the given keys.
func breakerConfig(keys string, args ...any) string {
	return "[service]\nlisten = '127.0.0.1:0'\n" + h.AdminTOML +
		"[proxy.default_health_check]\nenabled = false\n[[proxy.mapping]]\napp = 'shop'\npool = 'main'\n" +
		"[[proxy.pool]]\nname = 'main'\n" + fmt.Sprintf(keys, args...)
}

// backendOfStatus returns the URL of a backend that answers with its name, under a status that can change.
func backendOfStatus(t *testing.T, name string, first int) (string, *atomic.Int64) {
	status := new(atomic.Int64)
	status.Store(int64(first))
	return h.Protocol("http").Serve(t, nil, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(int(status.Load()))
		fmt.Fprint(w, name)
	})), status
}

func TestOpenCircuitRefusesThroughAReloadUntilReset(t *testing.T) {
	t.Parallel()
	backend, status := backendOfStatus(t, "a", 500)
	text := breakerConfig("service = %q\n[proxy.pool.circuit_breaker]\nenabled = true\nmin_samples = 3\n"+
		"trip_expression = 'error_rate > 0.9'\nfallback_duration = '1h'\nresponse_code = 429\n", backend)
	proxy := h.Gateway(t, "proxy.toml", text)
	api, id := proxy.Admin(), strings.TrimPrefix(backend, "http://")
	for range 3 {
		proxy.Send(h.Get("/")).Response().Expect(500, "a")
	}
	status.Store(200)
	proxy.Rewrite(text + "[[proxy.mapping]]\nhost = 'other.test'\npool = 'main'\n")
	proxy.Send(h.Get("/")).Response().ExpectStatus(429)
	expectWords(t, api.Ctl("proxy", "circuits"), "main "+id+" open 3 1 error_rate > 0.9")
	api.WaitMetric(`proxy_circuit_breaker_rejections{app="shop"} 1`)

	_, output := api.TryCtl("proxy", "reset", "main", "nobody")
	expectWords(t, output, `has no backend "nobody"`)
	api.Ctl("proxy", "reset", "main", id)
	proxy.Send(h.Get("/")).Response().Expect(200, "a")
}

func TestFallbackPoolServesUntilTheBackendRecovers(t *testing.T) {
	t.Parallel()
	backend, status := backendOfStatus(t, "a", 500)
	spare, _ := backendOfStatus(t, "spare", 200)
	proxy := h.Gateway(t, "proxy.toml", breakerConfig("service = %q\n[proxy.pool.circuit_breaker]\nenabled = true\n"+
		"min_samples = 1\nfallback_duration = '200ms'\nfallback_mode = 'pool'\nfallback_pool_id = 'spare'\n"+
		"[[proxy.pool]]\nname = 'spare'\nservice = %q\n", backend, spare))
	h.Eventually(t, "the spare", func() bool { return proxy.Send(h.Get("/")).Response().Text() == "spare" })
	status.Store(200)
	h.Eventually(t, "a closed circuit", func() bool {
		proxy.Send(h.Get("/")).Response().ExpectStatus(200)
		return strings.Contains(proxy.Admin().Get("/v1/circuits"), `"closed"`)
	})
	proxy.Send(h.Get("/")).Response().Expect(200, "a")
}

func TestFailingHTTP2FallsBackToHTTP1(t *testing.T) {
	t.Parallel()
	backend := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.ProtoMajor == 2 {
			w.WriteHeader(http.StatusInternalServerError)
		}
		fmt.Fprint(w, r.Proto)
	}))
	backend.EnableHTTP2, backend.TLS = true, &tls.Config{NextProtos: []string{"h2", "http/1.1"}}
	backend.StartTLS()
	t.Cleanup(backend.Close)
	proxy := h.Gateway(t, "proxy.toml", breakerConfig("service = %q\ntls_check = false\n[proxy.pool.circuit_breaker]\n"+
		"enabled = true\nmin_samples = 1\nfallback_duration = '1h'\nper_protocol = true\n", backend.URL))
	proxy.Send(h.Get("/")).Response().Expect(500, "HTTP/2.0")
	proxy.Send(h.Get("/")).Response().Expect(200, "HTTP/1.1")
	expectWords(t, proxy.Admin().Ctl("proxy", "circuits", "main"), "http1 closed", "http2 open")
}

func TestOutlierIsOutUntilUnejected(t *testing.T) {
	t.Parallel()
	sick, status := backendOfStatus(t, "sick", 503)
	well, _ := backendOfStatus(t, "well", 200)
	proxy := h.Gateway(t, "proxy.toml", breakerConfig("service = [%q, %q]\nlb_strategy = 'round_robin'\n"+
		"[proxy.pool.outlier_detection]\nenabled = true\nbase_ejection_time = '5m'\n", sick, well))
	api, id := proxy.Admin(), strings.TrimPrefix(sick, "http://")
	for range 10 {
		proxy.Send(h.Get("/")).Response()
	}
	status.Store(200)
	for range 4 {
		proxy.Send(h.Get("/")).Response().Expect(200, "well")
	}
	expectWords(t, api.Ctl("proxy", "outliers"), id+" ejected", "consecutive_gateway")
	api.Ctl("proxy", "uneject", "main", id)
	h.Eventually(t, "its return", func() bool { return proxy.Send(h.Get("/")).Response().Text() == "sick" })
}
