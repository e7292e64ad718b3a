package e2e

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"

	otlp "go.opentelemetry.io/proto/otlp/trace/v1"
	"google.golang.org/protobuf/proto"

	h "github.com/awsutils/cwproxy/e2e/harness"
)

const (
	callersTrace  = "0af7651916cd43dd8448eb211c80319c"
	callersSpan   = "b7ad6b7169203331"
	callersParent = "00-" + callersTrace + "-" + callersSpan + "-01"
)

// A spanCollector takes OTLP over HTTP from callers that have its key.
type spanCollector struct {
	url   string
	mu    sync.Mutex
	spans map[string]*otlp.Span // by id
}

func newSpanCollector(t *testing.T) *spanCollector {
	t.Helper()
	c := &spanCollector{spans: map[string]*otlp.Span{}}
	server := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		var data otlp.TracesData // the same on the wire as an export request
		if err := proto.Unmarshal(body, &data); err != nil || r.URL.Path != "/v1/traces" || r.Header.Get("Key") != "a,b" {
			t.Errorf("bad export to %s with %v: %v", r.URL, r.Header, err)
		}
		c.mu.Lock()
		defer c.mu.Unlock()
		for _, resource := range data.GetResourceSpans() {
			for _, scope := range resource.GetScopeSpans() {
				for _, span := range scope.GetSpans() {
					c.spans[fmt.Sprintf("%x", span.GetSpanId())] = span
				}
			}
		}
	}))
	t.Cleanup(server.Close)
	c.url = server.URL
	return c
}

func (c *spanCollector) settings() string {
	return "[otel]\nenabled = true\nheaders = 'key=a%2Cb'\nflush_interval = '1h'\ncollector_url = '" + c.url + "'\n"
}

// span returns the span with the given id, and its attributes as text.
func (c *spanCollector) span(id string) (*otlp.Span, map[string]string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	attrs := map[string]string{}
	for _, a := range c.spans[id].GetAttributes() {
		if attrs[a.GetKey()] = a.GetValue().GetStringValue(); attrs[a.GetKey()] == "" {
			attrs[a.GetKey()] = fmt.Sprint(a.GetValue().GetIntValue())
		}
	}
	return c.spans[id], attrs
}

func (c *spanCollector) count() int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(c.spans)
}

func parentSpanOf(req *h.Request) string { return strings.Split(req.Header.Get("Traceparent"), "-")[2] }

func TestTraceHasASpanForEachAttemptAndOutlivesAReload(t *testing.T) {
	collector, app := newSpanCollector(t), h.NewBackend(t)
	file := collector.settings() + "[service]\nlisten = '127.0.0.1:0'\n[[proxy.mapping]]\napp = 'shop'\n" +
		"service = 'http://" + app.Addr + "'\nretry.enabled = true\n"
	proxy := h.Gateway(t, "traced.toml", file)
	client := proxy.Send(h.Get("/cart?token=hush", "Traceparent: "+callersParent,
		"Tracestate: a=1", "Tracestate: b=2", "User-Agent: odd\xff"))
	first := app.Next()
	first.Reply(h.Answer(503, "busy"))
	second := app.Next()
	second.Reply(h.Answer(200, "ok"))
	client.Response().Expect(200, "ok")
	expect(t, "tracestate", second.Header.Get("Tracestate"), "a=1,b=2")
	expect(t, "trace_id in the log", strings.Trim(proxy.Entry(0).Field("trace_id"), `"`), callersTrace)
	proxy.Rewrite(file + "retry.max_attempts = 2\n")
	expect(t, "spans before the exit", collector.count(), 0)
	proxy.Stop()

	expect(t, "spans", collector.count(), 3)
	failed, attrs := collector.span(parentSpanOf(first))
	expect(t, "first attempt", failed.GetStatus().GetCode(), otlp.Status_STATUS_CODE_ERROR)
	expect(t, "its backend", attrs["server.address"]+":"+attrs["server.port"], app.Addr)
	retried, attrs := collector.span(parentSpanOf(second))
	expect(t, "kind", retried.GetKind(), otlp.Span_SPAN_KIND_CLIENT)
	expect(t, "resend count", attrs["http.request.resend_count"], "1")
	server, attrs := collector.span(fmt.Sprintf("%x", retried.GetParentSpanId()))
	expect(t, "name", server.GetName(), "GET shop")
	expect(t, "caller", fmt.Sprintf("00-%x-%x-01", server.GetTraceId(), server.GetParentSpanId()), callersParent)
	expect(t, "status", attrs["http.response.status_code"], "200")
	expect(t, "query", attrs["url.query"], "token=[REDACTED]")
	expect(t, "agent", attrs["user_agent.original"], "odd\uFFFD")
}

func TestSidecarTakesTheOTelVariablesOnlyThroughAFile(t *testing.T) {
	t.Parallel()
	collector := newSpanCollector(t)
	env := h.Env{"OTEL_EXPORTER_OTLP_ENDPOINT": collector.url, "OTEL_SERVICE_NAME": "shop"}
	plain, app := sidecar(t, env)
	req := roundTrip(t, plain.Dial(), app, h.Get("/"))
	plain.Stop()
	expect(t, "traceparent without a file", req.Header.Get("Traceparent"), "")
	expect(t, "spans without a file", collector.count(), 0)

	_, env["APP_PORT"], _ = strings.Cut(app.Addr, ":")
	env["PROXY_HOST"] = "127.0.0.1"
	traced := h.Gateway(t, "otel.toml", "[otel]\nenabled = true\nheaders = 'key=a%2Cb'\n"+
		"collector_url = '${OTEL_EXPORTER_OTLP_ENDPOINT}'\n", env)
	roundTrip(t, traced.Dial(), app, h.Get("/"))
	traced.Stop()
	expect(t, "spans with a file", collector.count(), 2)
}

func TestHedgesHaveSpansOfTheirOwn(t *testing.T) {
	collector, arrivals, done := newSpanCollector(t), make(chan *h.Request, 2), make(chan struct{})
	defer close(done)
	proxy := scriptedPool(t, h.Env{"HTTP_ENGINE": "native"}, 2,
		"hedge = { enabled = true, delay = '10ms' }\n"+strings.Replace(collector.settings(), "1h", "10ms", 1),
		func(_ int, req *h.Request) {
			arrivals <- req
			<-done
		})
	client := proxy.Send(h.Get("/"))
	h.Eventually(t, "two attempts", func() bool { return len(arrivals) == 2 })
	loser, winner := <-arrivals, <-arrivals
	winner.Conn.Send(h.Answer(200, "ok"))
	client.Response().Expect(200, "ok")
	h.Eventually(t, "three spans", func() bool { return collector.count() == 3 })
	lost, attrs := collector.span(parentSpanOf(loser))
	won, _ := collector.span(parentSpanOf(winner))
	expect(t, "the loser's error", attrs["error.type"], "")
	expect(t, "siblings", lost != won && string(lost.GetParentSpanId()) == string(won.GetParentSpanId()), true)
}

func TestTraceContextThatIsMalformedOrNotSampled(t *testing.T) {
	for _, enabled := range []bool{false, true} {
		collector, app := newSpanCollector(t), h.NewBackend(t)
		host, port, _ := strings.Cut(app.Addr, ":")
		proxy := h.Gateway(t, "traced.json", fmt.Sprintf(`{"server": {"address": "127.0.0.1", "port": 0},
			"otel": {"enabled": %t, "collector_url": %q, "sample_rate": 0, "flush_interval_s": 1},
			"upstreams": [{"name": "app", "servers": [{"address": %q, "port": %s}]}],
			"routes": [{"path_prefix": "/", "upstream": "app"}]}`, enabled, collector.url, host, port))
		client := proxy.Send(h.Get("/", "Traceparent: 00-bad", "Tracestate: a=1"))
		req := app.Next()
		req.Reply(h.Answer(200, "ok"))
		client.Response().Expect(200, "ok")
		got := req.Header.Get("Traceparent") + req.Header.Get("Tracestate")
		if enabled {
			id := strings.Trim(proxy.Entry(0).Field("trace_id"), `"`)
			expect(t, "new context", got, "00-"+id+"-"+parentSpanOf(req)+"-00")
		} else {
			expect(t, "untouched context", got, "00-bada=1")
		}
		proxy.Stop()
		expect(t, "spans", collector.count(), 0)
	}
}
