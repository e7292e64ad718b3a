package main

import (
	"context"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"

	"golang.org/x/net/websocket"
)

// start runs a shop, and returns its address and a function that asks it to shut down.
func start(t *testing.T) (addr string, stop func()) {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	ctx, stop := context.WithCancel(t.Context())
	done := make(chan error, 1)
	go func() { done <- serve(ctx, listener) }()
	t.Cleanup(func() {
		if err := <-done; err != nil {
			t.Errorf("shutdown: %v", err)
		}
	})
	return listener.Addr().String(), stop
}

func call(t *testing.T, method, url, body string) (status int, answer string) {
	t.Helper()
	req, err := http.NewRequest(method, url, strings.NewReader(body))
	if err != nil {
		t.Fatal(err)
	}
	req.Close = true
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	data, err := io.ReadAll(resp.Body)
	if err != nil {
		t.Fatal(err)
	}
	return resp.StatusCode, strings.TrimSpace(string(data))
}

const (
	twoMugs    = `{"product_id":2,"quantity":2}`
	firstOrder = `{"id":1,"product_id":2,"quantity":2,"total_cents":1800}`
)

func TestCustomerBrowsesAndOrders(t *testing.T) {
	addr, _ := start(t)
	for _, step := range []struct {
		method, path, body string
		status             int
		want               string
	}{
		{"GET", "/health", "", 200, `{"status":"ok"}`},
		{"GET", "/products", "", 200, `"Teapot"`},
		{"GET", "/products/2", "", 200, `{"id":2,"name":"Mug","price_cents":900}`},
		{"GET", "/products/9", "", 404, "no such product"},
		{"GET", "/orders", "", 200, "[]"},
		{"POST", "/orders", "{", 400, "want JSON"},
		{"POST", "/orders", `{"product_id":2}`, 422, "quantity"},
		{"POST", "/orders", twoMugs, 201, firstOrder},
		{"GET", "/orders/1", "", 200, firstOrder},
		{"GET", "/orders/x", "", 404, "no such order"},
	} {
		status, got := call(t, step.method, "http://"+addr+step.path, step.body)
		if status != step.status || !strings.Contains(got, step.want) {
			t.Errorf("%s %s = %d %s, want %d %s", step.method, step.path, status, got, step.status, step.want)
		}
	}
}

func TestEventStreamCarriesOrdersAndEndsAtShutdown(t *testing.T) {
	addr, stop := start(t)
	resp, err := http.Get("http://" + addr + "/events")
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	call(t, http.MethodPost, "http://"+addr+"/orders", twoMugs)

	want := ": connected\n\nid: 1\nevent: order\ndata: " + firstOrder + "\n\n"
	got := make([]byte, len(want))
	if _, err := io.ReadFull(resp.Body, got); err != nil || string(got) != want {
		t.Fatalf("stream = %q, %v; want %q", got, err, want)
	}
	stop()
	if _, err := io.ReadAll(resp.Body); err != nil {
		t.Errorf("the stream did not end cleanly: %v", err)
	}
}

func TestWebSocketEchoesWholeMessages(t *testing.T) {
	addr, _ := start(t)
	conn, err := websocket.Dial("ws://"+addr+"/ws", "", "http://"+addr)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	for _, want := range []string{"hello", strings.Repeat("x", 100_000)} {
		if err := websocket.Message.Send(conn, want); err != nil {
			t.Fatal(err)
		}
		var got string
		if err := websocket.Message.Receive(conn, &got); err != nil || got != want {
			t.Errorf("echo of %d bytes = %d bytes, %v", len(want), len(got), err)
		}
	}
}
