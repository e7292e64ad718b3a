package e2e

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	h "github.com/awsutils/cwproxy/e2e/harness"
)

const jsonType = "Content-Type: application/json"

// mirror starts a backend that answers with the request's body, type and encoding.
func mirror(t *testing.T) *h.Backend {
	t.Helper()
	return h.Script(t, func(req *h.Request) {
		body, _ := io.ReadAll(req.Body)
		var fields []string
		for _, name := range []string{"Content-Type", "Content-Encoding"} {
			if value := req.Header.Get(name); value != "" {
				fields = append(fields, name+": "+value)
			}
		}
		_, _ = io.WriteString(req.Conn, h.Answer(200, string(body), fields...))
	})
}

func gzipped(text string) string {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	_, _ = io.WriteString(w, text)
	_ = w.Close()
	return out.String()
}

// expectOrder checks that a JSON object has the given keys in that order, whatever else it has.
func expectOrder(t *testing.T, object, keys string) {
	t.Helper()
	want := strings.Fields(keys)
	decoder := json.NewDecoder(strings.NewReader(object))
	_, _ = decoder.Token()
	for decoder.More() && len(want) > 0 {
		if key, _ := decoder.Token(); key == want[0] {
			want = want[1:]
		}
		_ = decoder.Decode(new(json.RawMessage))
	}
	if len(want) > 0 {
		t.Errorf("%s is missing or out of order in %s", want[0], object)
	}
}

func TestEntryHoldsEveryField(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		proxy, backend := sidecar(t, engine, h.Env{"APP_NAME": "shop"})
		start := time.Now().UnixMilli()
		client := proxy.Send(h.Head("POST /api/foo?key=value HTTP/1.1", "Host: shop.test:8080", jsonType,
			"Cookie: session=abc", "X-Many: 1", "X-Many: 2", h.Length(17)) + `{"field":"value"}`)
		req := backend.Next()
		req.Text()
		req.Reply(h.Answer(200, `{"result":"ok"}`, jsonType, "Set-Cookie: session=xyz; Path=/"))
		client.Response().Expect(200, `{"result":"ok"}`)

		entry := proxy.Entry(0)
		delay := entry.Field("delay")
		entry.Expect(h.Fields{
			"_q": `"shop POST /api/foo 200 ` + delay + `ms"`, "app_name": `"shop"`, "global_hash": `"fe0adb"`,
			"aws_meta": "", "error": "",

			"request.host": `"shop.test"`, "request.port": "8080", "request.path": `"/api/foo"`,
			"request.method": `"POST"`, "request.url": `"shop.test:8080/api/foo?key=value"`,
			"request.queries": `{"key":"value"}`, "request.queries_hash": `"c36728"`,
			"request.cookies": `{"session":"abc"}`, "request.headers.X-Many": `["1","2"]`,
			"request.body": `{"field":"value"}`, "request.body_raw": `"{\"field\":\"value\"}"`,
			"request.body_hash": `"20e4cb"`,

			"response.status": "200", "response.headers.Content-Type": `"application/json"`,
			"response.headers.Set-Cookie": "", "response.set_cookies": `{"session":"xyz"}`,
			"response.body": `{"result":"ok"}`, "response.body_raw": `"{\"result\":\"ok\"}"`,
			"response.body_hash": `"c5b6ee"`,

			"AppName": `"shop"`, "Endpoint": `"/api/foo"`, "Method": `"POST"`, "RequestCount": "1",
			"Latency": delay, "RequestBodySize": "17", "ResponseBodySize": "15", "2XXStatusCode": "1",
		})
		expect(t, delay+" has three decimals", regexp.MustCompile(`^\d+\.\d{3}$`).MatchString(delay), true)
		for _, path := range []string{"request.time", "response.time", "_aws.Timestamp"} {
			if at, _ := strconv.ParseInt(entry.Field(path), 10, 64); at < start || at > time.Now().UnixMilli() {
				t.Errorf("%s = %d, which is not during the test", path, at)
			}
		}
		expectOrder(t, entry.Line, "_q _t app_name global_hash delay request response")
		expectOrder(t, entry.Field("request"),
			"time host port path method url queries queries_hash cookies headers body body_raw body_hash")
		expectOrder(t, entry.Field("response"), "time status headers set_cookies body body_raw body_hash")
	})
}

func TestEntryDeclaresItsMetrics(t *testing.T) {
	t.Parallel()
	proxy := h.Sidecar(t, mirror(t).Addr)
	proxy.Send(h.Get("/")).Response().Expect(200, "")
	var directives []struct {
		Namespace  string
		Dimensions [][]string
		Metrics    []struct{ Name, Unit string }
	}
	if err := json.Unmarshal([]byte(proxy.Entry(0).Field("_aws.CloudWatchMetrics")), &directives); err != nil {
		t.Fatal(err)
	}
	expect(t, "directives", fmt.Sprint(directives), "[{app/traffic [[AppName] [AppName Endpoint Method]] "+
		"[{RequestCount Count} {Latency Milliseconds} {RequestBodySize Bytes} {ResponseBodySize Bytes} "+
		"{2XXStatusCode Count}]}]")
}

func TestBodiesAreParsedAndPassUnchanged(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		proxy := h.Sidecar(t, mirror(t).Addr, engine)
		client := proxy.Dial()
		for i, c := range []struct{ fields, body, want string }{
			{jsonType, "", "null"},
			{jsonType, "{\n \"n\": 1.50\n}", `{"n":1.50}`},
			{jsonType, `{"cut":`, `"{\"cut\":"`},
			{jsonType + "\r\nContent-Encoding: gzip", gzipped(`{"a":[1]}`), `{"a":[1]}`},
			{jsonType + "; charset=iso-8859-1", "{\"a\":\"caf\xe9\"}", `{"a":"café"}`},
			{"Content-Type: application/problem+json", `[]`, `[]`},
			{"Content-Type: application/x-www-form-urlencoded", "a=1&a=2&b=x+y", `{"a":["1","2"],"b":"x y"}`},
			{"Content-Type: text/xml", `<r id="1"><i>a</i><i>b</i></r>`, `{"r":{"@id":"1","i":["a","b"]}}`},
			{"Content-Type: text/plain", "a\n\"b\"\x00", `"a\n\"b\"\u0000"`},
		} {
			client.Send(h.Upload("POST", "/", c.body, c.fields))
			client.Response().Expect(200, c.body)
			proxy.Entry(i).Expect(h.Fields{"request.body": c.want, "response.body": c.want})
		}
	})
}

func TestCaptureStopsAtItsLimit(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		proxy := h.Sidecar(t, mirror(t).Addr, engine, h.Env{"CAPTURE_BODY_BYTES": "1000"})
		text := "[" + strings.Repeat("1,", 100_000) + "1]"
		want := `"` + text[:1000] + `...(truncated)"`
		for i, c := range []struct{ body, encoding string }{{text, "identity"}, {gzipped(text), "gzip"}} {
			request := h.Upload("POST", "/", c.body, jsonType, "Content-Encoding: "+c.encoding)
			proxy.Send(request).Response().Expect(200, c.body)
			size := strconv.Itoa(len(c.body))
			proxy.Entry(i).Expect(h.Fields{
				"request.body": want, "request.body_hash": `"4c9448"`, "RequestBodySize": size,
				"response.body_raw": want, "ResponseBodySize": size,
			})
		}
	})
}

func TestAnyBytesMakeValidJSON(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		proxy := h.Sidecar(t, mirror(t).Addr, engine)
		body := noise(5000)
		for i, encoding := range []string{"identity", "gzip", "br", "zstd", "deflate"} {
			proxy.Send(h.Upload("POST", "/\"\\\xff%0a?%ff=%00&\"", body, jsonType, "Content-Encoding: "+encoding,
				"X-Odd: \xc3\"\\", "Cookie: \xff=\"; ;=")).Response().Expect(200, body)
			proxy.Entry(i).Expect(h.Fields{"response.status": "200"})
		}
	})
}

func TestSecretsAreMaskedInTheLogOnly(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		proxy, backend := sidecar(t, engine, h.Env{"LOG_REDACT": "password, sid"})
		const body = `{"user":{"Password":"s3cret"}}`
		client := proxy.Send(h.Upload("POST", "/?password=s3cret", body, jsonType, "Cookie: sid=s3cret",
			"authorization: Bearer s3cret", "X-API-KEY: s3cret", "Proxy-Authorization: s3cret"))
		req := backend.Next()
		expect(t, "body", req.Text(), body)
		expect(t, "secrets in the backend's head", strings.Count(req.Head, "s3cret"), 4)
		req.Reply(h.Answer(200, body, jsonType, "Set-Cookie: sid=s3cret"))
		client.Response().Expect(200, body)
		if line := proxy.Entry(0).Line; strings.Contains(line, "s3cret") {
			t.Errorf("a secret is in %s", line)
		}
	})
}

func TestMetricDimensionsAreBounded(t *testing.T) {
	t.Parallel()
	proxy := h.Sidecar(t, mirror(t).Addr, h.Env{"METRIC_MAX_ENDPOINTS": "2"})
	client := proxy.Dial()
	for i, c := range [][2]string{
		{"/orders/17", "/orders/{id}"}, {"/cart", "/cart"}, {"/third", "{other}"}, {"/orders/18", "/orders/{id}"},
	} {
		client.Send(h.Get(c[0]))
		client.Response().Expect(200, "")
		proxy.Entry(i).Expect(h.Fields{"request.path": strconv.Quote(c[0]), "Endpoint": strconv.Quote(c[1])})
	}
	client.Send(h.Ask("MADEUP", "/cart"))
	if entry := proxy.Entry(4); entry.Field("Method") == entry.Field("request.method") {
		t.Errorf("a made-up method became a dimension: %s", entry.Line)
	}
}

func TestHealthPathsAreSilent(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		proxy := h.Sidecar(t, mirror(t).Addr, engine, h.Env{"HEALTH_URLS": "/live,/ready"})
		for _, target := range []string{"/live", "/ready?full=1", "/live/not"} {
			proxy.Send(h.Get(target)).Response().Expect(200, "")
		}
		proxy.Stop()
		expect(t, "entries", len(proxy.Entries()), 1)
		proxy.Entry(0).Expect(h.Fields{"request.path": `"/live/not"`})
	})
}

func TestLogDetail(t *testing.T) {
	t.Parallel()
	run := func(env h.Env) *h.Proxy {
		proxy := h.Sidecar(t, mirror(t).Addr, env)
		proxy.Send(h.Upload("POST", "/?q=private", "private", "Cookie: a=private")).Response().Expect(200, "private")
		proxy.Stop()
		return proxy
	}
	expect(t, "entries when off", len(run(h.Env{"TRAFFIC_LOG": "off"}).Entries()), 0)
	run(h.Env{"STDOUT_EMF": "false"}).Entry(0).Expect(h.Fields{"_aws": "", "request.body": `"private"`})
	basic := run(h.Env{"TRAFFIC_LOG": "basic"}).Entry(0)
	basic.Expect(h.Fields{"response.status": "200", "RequestBodySize": "7", "request.headers": ""})
	expect(t, "a basic entry holds content", strings.Contains(basic.Line, "private"), false)
}

func TestUnreadOrClosedStdoutStallsNothing(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		for _, closed := range []bool{false, true} {
			r, w, err := os.Pipe()
			if err != nil {
				t.Fatal(err)
			}
			t.Cleanup(func() { _, _ = r.Close(), w.Close() })
			_, engine["APP_PORT"], _ = net.SplitHostPort(mirror(t).Addr)
			proxy := h.Start(t, h.Options{Env: engine, Stdout: w})
			if closed {
				_ = r.Close()
			}
			client, body := proxy.Dial(), strings.Repeat("x", 60_000)
			for range 300 { // 72 MB of entries, far more than the queue holds
				client.Send(h.Upload("POST", "/", body))
				client.Response().Expect(200, body)
			}
			expect(t, "exit code", proxy.Stop(), 0)
			proxy.WaitStderr("dropped")
		}
	})
}
