package http1

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"testing"
	"time"
)

const brief = 50 * time.Millisecond

func TestWriteThatNeedNotWaitSetsNoDeadline(t *testing.T) {
	onBothNetworks(t, func(t network) {
		_, addr := t.serve(func(w http.ResponseWriter, _ *http.Request) {
			w.(http.Flusher).Flush()
			out := &w.(*responseWriter).conn.out
			fmt.Fprint(w, out.deadline.unset() == (out.socket != nil)) // only a socket tells of a wait
		}, func(o *ServerOptions) { o.WriteTimeout = time.Minute })
		p := t.connect(addr)
		p.say(get("/"))
		t.expect(p, 200, "true")
	})
}

func TestEachWaitForAClientEnds(t *testing.T) {
	const post = "POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 2\r\n\r\n"
	header := func(o *ServerOptions) { o.HeaderTimeout = brief }
	cases := []struct {
		limit  func(*ServerOptions)
		sent   string
		status int // 0 is no answer
	}{
		{header, "", 0},
		{func(o *ServerOptions) { o.IdleTimeout = brief }, get("/"), 200},
		{func(o *ServerOptions) { o.BodyTimeout = brief }, post + "a", 408},
		{func(o *ServerOptions) { o.HeaderTimeout, o.BodyTimeout = time.Hour, brief }, post, 408},
	}
	onBothNetworks(t, func(t network) {
		for _, c := range cases {
			_, addr := t.serve(func(w http.ResponseWriter, r *http.Request) {
				if _, err := io.ReadAll(r.Body); isTimeout(err) {
					w.WriteHeader(http.StatusRequestTimeout)
				}
			}, c.limit)
			p := t.connect(addr)
			if p.say(c.sent); c.status != 0 {
				t.expect(p, c.status, "")
			}
			t.expectEnd(p)
		}
	})
}

func TestDeadlineOfAnEarlierWaitDoesNotEndALaterOne(t *testing.T) {
	onBothNetworks(t, func(t network) {
		_, addr := t.serve(func(w http.ResponseWriter, r *http.Request) {
			c := w.(*responseWriter).conn
			c.in.deadline.extend(time.Nanosecond)
			c.out.deadline.extend(time.Nanosecond)
			time.Sleep(brief) // both have run out
			io.Copy(w, r.Body)
		}, func(o *ServerOptions) { o.WriteTimeout, o.IdleTimeout = time.Minute, time.Minute })
		p := t.connect(addr)
		for range 2 {
			p.say("POST / HTTP/1.1\r\nHost: a\r\nExpect: 100-continue\r\nContent-Length: 4\r\n\r\n")
			t.expect(p, 100, "")
			p.say("fine")
			t.expect(p, 200, "fine")
			p.say(get("/"))
			t.expect(p, 200, "")
		}
	})
}

func TestWaitForAServerThatTakesNothingEnds(t *testing.T) {
	onBothNetworks(t, func(t network) {
		over := make(chan struct{})
		defer close(over)
		c, _ := t.pool(t.script(func(peer) { <-over }))
		parts := make([]io.Reader, 32) // more than any socket holds
		for i := range parts {
			parts[i] = bytes.NewReader(noise())
		}
		req := newRequest("POST")
		req.Body = io.NopCloser(io.MultiReader(parts...))
		if _, err := c.Send(req, Call{SendTimeout: brief}); !isTimeout(err) {
			t.Errorf("got %v, want a timeout", err)
		}
	})
}
