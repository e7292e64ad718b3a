package main

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

// clientOf returns a client with one connection to a server that calls answer with each request's
// number, from 1, for its status.
func clientOf(t *testing.T, answer func(n int64) int) *client {
	t.Helper()
	var count atomic.Int64
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		http.Error(w, "a body", answer(count.Add(1)))
	}))
	t.Cleanup(server.Close)
	c, err := dialClient(t.Context(), server.Listener.Addr().String(), 1)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(c.close)
	return c
}

const testStall = 3 * maxLateness

func stallFirst(n int64) int {
	if n == 1 {
		time.Sleep(testStall)
	}
	return http.StatusOK
}

func TestAStallShowsInTheRequestsThatItHeldUp(t *testing.T) {
	const d = 20 * time.Millisecond
	c := clientOf(t, stallFirst)
	got, err := c.offer(t.Context(), 1000, d)
	if err != nil || got.requests != 20 || got.p50 < testStall-d {
		t.Errorf("got %d requests with a median of %v, %v", got.requests, got.p50, err)
	}
	if got, err = c.offer(t.Context(), 1000, d); err != nil || len(got.latencies) != 20 {
		t.Errorf("the next load on the connection has %d latencies, %v", len(got.latencies), err)
	}
}

func TestAnOverloadCountsWhatItCouldNotSend(t *testing.T) {
	c := clientOf(t, stallFirst)
	c.overloads = true
	got, err := c.offer(t.Context(), 1000, 20*time.Millisecond)
	if err != nil || got.unsent < 19 || got.requests+got.unsent != 20 {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestOnlyAnOverloadMayBeRefused(t *testing.T) {
	c := clientOf(t, func(int64) int { return http.StatusServiceUnavailable })
	if _, err := c.saturate(t.Context(), 0); err == nil || !strings.Contains(err.Error(), "503") {
		t.Errorf("got %v, want an error with the status", err)
	}
	c.overloads = true
	if got, err := c.saturate(t.Context(), 0); err != nil || got.refused != 1 || got.requests != 0 {
		t.Errorf("got %+v, %v", got, err)
	}
}
