package http1

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"strings"
	"testing"
	"time"
)

func TestUnclearRequestIsRefusedAndNothingAfterItServed(t *testing.T) {
	const post, chunks = "POST / HTTP/1.1\r\nHost: a\r\n", "Transfer-Encoding: chunked\r\n"
	statuses := map[string]int{
		post + "Content-Length: 0\r\n" + chunks:             400,
		post + "Content-Length: 1\r\nContent-Length: 1\r\n": 400,
		post + "Content-Length: +1\r\n":                     400,
		post + "Content-Length: 1, 1\r\n":                   400,
		post + "Content-Length: 18446744073709551616\r\n":   400,
		post + "Content-Length : 1\r\n":                     400,
		post + chunks + chunks:                              400,
		post + "Transfer-Encoding: gzip, chunked\r\n":       501,
		post + "Transfer-Encoding: chun\u212aed\r\n":        501,
		post + "A: b\r\n c\r\n":                             400,
		post + "A: b\nC: d\r\n":                             400,
		post + "A: b\rc\r\n":                                400,
		post + "A: \x00\r\n":                                400,
		post + "Host: b\r\n":                                400,
		post + "Expect: more\r\n":                           417,
		post + strings.Repeat("A: b\r\n", 20):               431,
		post + "A: " + strings.Repeat("b", 4096) + "\r\n":   431,
		"POST / HTTP/1.0\r\n" + chunks:                      400,
		"GET / HTTP/1.1\r\n":                                400,
		"GET  / HTTP/1.1\r\nHost: a\r\n":                    400,
		"GET /%zz HTTP/1.1\r\nHost: a\r\n":                  400,
		"GET http://u@a/ HTTP/1.1\r\nHost: a\r\n":           400,
		"GET / HTTP/2.0\r\nHost: a\r\n":                     505,
		"\x16\x03\x01":                                      400,
	}
	onBothNetworks(t, func(t network) {
		_, addr := t.serve(echoPath)
		for head, status := range statuses {
			t.Logf("%.80q", head)
			p := t.connect(addr)
			p.say(head + "\r\n" + get("/hidden"))
			t.expect(p, status, "")
			t.expectEnd(p)
		}
	})
}

func TestBrokenChunksEndTheConnection(t *testing.T) {
	onBothNetworks(t, func(t network) {
		_, addr := t.serve(func(w http.ResponseWriter, r *http.Request) {
			_, err := io.ReadAll(r.Body)
			if refusal, ok := errors.AsType[*ProtocolError](err); ok {
				w.WriteHeader(refusal.Status)
			}
		})
		for _, chunk := range []string{"1\na", "1\r\nab", "0x1\r\na", "1 \r\na", "1;\r\r\na", "-1"} {
			p := t.connect(addr)
			p.say("POST / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n")
			p.say(chunk + "\r\n0\r\n\r\n" + get("/hidden"))
			t.expect(p, 400, "")
			t.expectEnd(p)
		}
	})
}

func TestUnreadBodyIsNotTakenForARequest(t *testing.T) {
	onBothNetworks(t, func(t network) {
		_, addr := t.serve(echoPath)
		p, body := t.connect(addr), get("/hidden")
		p.say(fmt.Sprintf("POST /1 HTTP/1.1\r\nHost: a\r\nContent-Length: %d\r\n\r\n", len(body)))
		p.say(body + get("/2"))
		t.expect(p, 200, "/1")
		t.expect(p, 200, "/2")
	})
}

type lines chan string

func (l lines) Write(p []byte) (int, error) {
	l <- string(p)
	return len(p), nil
}

func TestPanicCutsOnlyItsOwnResponse(t *testing.T) {
	onBothNetworks(t, func(t network) {
		logged := make(lines, 2)
		_, addr := t.serve(func(w http.ResponseWriter, r *http.Request) {
			if echoPath(w, r); r.URL.Path == "/panic" {
				w.(http.Flusher).Flush()
				panic("the reason")
			}
		}, func(o *ServerOptions) { o.Log = slog.New(slog.NewTextHandler(logged, nil)) })
		for _, request := range []string{get("/panic"), "GET /panic HTTP/1.0\r\n\r\n"} {
			p := t.connect(addr)
			p.say(request)
			res, err := http.ReadResponse(p.in, nil)
			if err == nil {
				_, err = io.ReadAll(res.Body)
			}
			if line := await(t, logged); err == nil || !strings.Contains(line, "the reason") {
				t.Errorf("%q: the client got the error %v, and the log %q", request, err, line)
			}
		}
		p := t.connect(addr)
		p.say(get("/next"))
		t.expect(p, 200, "/next")
	})
}

func TestTimedOutResponseDoesNotPassForWhole(t *testing.T) {
	onBothNetworks(t, func(t network) {
		stuck := make(chan error, 1)
		_, addr := t.serve(func(w http.ResponseWriter, _ *http.Request) {
			var err error
			for err == nil {
				_, err = w.Write(noise())
			}
			stuck <- err
		}, func(o *ServerOptions) { o.WriteTimeout = 50 * time.Millisecond })
		p := t.connect(addr)
		p.say("GET / HTTP/1.0\r\n\r\n")
		if err := await(t, stuck); !isTimeout(err) {
			t.Fatalf("the write ended with %v", err)
		}
		if _, err := io.Copy(io.Discard, p.in); err == nil || isTimeout(err) {
			t.Errorf("the client's read ended with %v, want a reset", err)
		}
	})
}

func TestRequestPipelinedOnABriskConnectionIsAnswered(t *testing.T) {
	onBothNetworks(t, func(t network) {
		entered, sent := make(chan bool), make(chan bool)
		_, addr := t.serve(func(w http.ResponseWriter, r *http.Request) {
			if r.URL.Path == "/held" {
				w.(*responseWriter).conn.pace.streak = 1 << 30 // however slow the machine is
				entered <- true
				<-sent
			}
			echoPath(w, r)
		})
		p := t.connect(addr)
		for i := range 60 {
			if i%20 == 19 {
				p.say(get("/held"))
				await(t, entered)
				p.say(get("/behind"))
				sent <- true
				t.expect(p, 200, "/held")
				t.expect(p, 200, "/behind")
			}
			p.say(get(fmt.Sprint("/", i)))
			t.expect(p, 200, fmt.Sprint("/", i))
		}
	})
}

func TestWatcherKeepsTheNextRequestAndSeesTheClientLeave(t *testing.T) {
	onBothNetworks(t, func(t network) {
		watching, resume, ended := make(chan bool), make(chan bool), make(chan error, 1)
		_, addr := t.serve(func(w http.ResponseWriter, r *http.Request) {
			done := r.Context().Done()
			io.Copy(io.Discard, r.Body)
			watching <- true
			select {
			case <-resume:
				echoPath(w, r)
			case <-done:
				ended <- r.Context().Err()
			}
		})
		p := t.connect(addr)
		p.say(get("/1"))
		await(t, watching)
		resume <- true
		t.expect(p, 200, "/1")

		p.say(get("/2"))
		await(t, watching)
		p.say("POST /3 HTTP/1.1\r\nHost: a\r\nContent-Length: 1\r\n\r\nx")
		resume <- true
		t.expect(p, 200, "/2")

		await(t, watching)
		p.Close()
		if err := await(t, ended); !errors.Is(err, context.Canceled) {
			t.Errorf("the context ended with %v", err)
		}
	})
}

func TestDrainClosesIdleFinishesBusyAndCutsStuck(t *testing.T) {
	onBothNetworks(t, func(t network) {
		entered, resume := make(chan bool), make(chan bool)
		s, addr := t.serve(func(_ http.ResponseWriter, r *http.Request) {
			switch entered <- true; r.URL.Path {
			case "/busy":
				<-resume
			case "/stuck":
				<-r.Context().Done()
				panic(http.ErrAbortHandler)
			}
		})
		begin := func(path string) peer {
			p := t.connect(addr)
			p.say(get(path))
			await(t, entered)
			return p
		}
		idle, busy, stuck := begin("/"), begin("/busy"), begin("/stuck")
		t.expect(idle, 200, "")

		ctx, giveUp := context.WithCancel(t.Context())
		result := make(chan error, 1)
		go func() { result <- s.Shutdown(ctx) }()
		t.expectEnd(idle)
		resume <- true
		if !t.expect(busy, 200, "").Close {
			t.Error("the last response does not say that the connection ends")
		}
		giveUp()
		t.expectEnd(stuck)
		if err := await(t, result); !errors.Is(err, context.Canceled) {
			t.Errorf("Shutdown returned %v", err)
		}
	})
}
