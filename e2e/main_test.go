// Package e2e tests the built cwproxy through its sockets, signals and output.
package e2e

import (
	"io"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	h "github.com/awsutils/cwproxy/e2e/harness"
)

func TestMain(m *testing.M) { h.Main(m) }

// sidecar starts a proxy in front of a backend that the test plays.
func sidecar(t *testing.T, envs ...h.Env) (*h.Proxy, *h.Backend) {
	t.Helper()
	backend := h.NewBackend(t)
	return h.Sidecar(t, backend.Addr, envs...), backend
}

// roundTrip checks that a client's connection serves one more exchange, and returns its request.
func roundTrip(t *testing.T, client *h.Conn, backend *h.Backend, request string) *h.Request {
	t.Helper()
	client.Send(request)
	req := backend.Next()
	req.Text()
	req.Reply(h.Answer(200, "ok"))
	client.Response().Expect(200, "ok")
	return req
}

// expectError checks for an answer of the proxy's own.
func expectError(t *testing.T, resp *h.Response, status int) {
	t.Helper()
	want := `{"error":"` + strings.ToLower(http.StatusText(status)) + `"}`
	expect(t, "body", strings.TrimSpace(resp.ExpectStatus(status).Text()), want)
	expectHeader(t, resp.Header, map[string]string{"Content-Type": "application/json"})
}

// expectHeader checks fields, whose repeated values are joined by ", ". "" stands for no field.
func expectHeader(t *testing.T, header http.Header, want map[string]string) {
	t.Helper()
	for name, value := range want {
		got := header.Values(name)
		if strings.Join(got, ", ") != value || (value == "" && got != nil) {
			t.Errorf("%s = %.200q, want %.200q", name, got, value)
		}
	}
}

func expectLine(t *testing.T, head, line string) {
	t.Helper()
	if !strings.Contains("\r\n"+head, "\r\n"+line+"\r\n") {
		t.Errorf("no line %q in %q", line, head)
	}
}

func expect[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s = %v, want %v", what, got, want)
	}
}

func expectMention(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("no %q in:\n%s", part, text)
		}
	}
}

func succeed(t *testing.T, errs ...error) {
	t.Helper()
	for _, err := range errs {
		if err != nil {
			t.Fatal(err)
		}
	}
}

// keepAsking sends POSTs, which no client would quietly repeat, until stop is called.
func keepAsking(t *testing.T, url string) (stop func() int64) {
	var served atomic.Int64
	var done atomic.Bool
	var clients sync.WaitGroup
	for range 4 {
		clients.Go(func() {
			client := &http.Client{Transport: &http.Transport{}, Timeout: h.Patience}
			defer client.CloseIdleConnections()
			for ; !done.Load(); time.Sleep(time.Millisecond) {
				resp, err := client.Post(url, "text/plain", nil)
				if err != nil {
					t.Error(err)
					return
				}
				body, _ := io.ReadAll(resp.Body)
				_ = resp.Body.Close()
				if resp.StatusCode != http.StatusOK || string(body) != "ok" {
					t.Errorf("got %s, %q", resp.Status, body)
					return
				}
				served.Add(1)
			}
		})
	}
	stop = func() int64 { done.Store(true); clients.Wait(); return served.Load() }
	t.Cleanup(func() { stop() })
	return stop
}
