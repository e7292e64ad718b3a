package http1

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"sync/atomic"
	"testing"
)

// piped counts the bytes of a body that go through a pipe.
type piped struct {
	io.ReadCloser
	bytes *atomic.Int64
	atEnd func()
}

func (p piped) ReadPipe(pipe int) (int, error) {
	n, err := ReadPipe(p.ReadCloser, pipe)
	if p.bytes.Add(int64(n)); err == io.EOF && p.atEnd != nil {
		p.atEnd()
	}
	return n, err
}

// relay serves the least proxy that splices both ways.
func (t network) relay(backend string) (addr string, up, down *atomic.Int64) {
	c, _ := t.pool(backend)
	up, down = new(atomic.Int64), new(atomic.Int64)
	_, addr = t.serve(func(w http.ResponseWriter, r *http.Request) {
		out := newRequest("POST")
		out.Body, out.ContentLength = piped{ReadCloser: r.Body, bytes: up}, r.ContentLength
		res, err := c.RoundTrip(out)
		if err != nil {
			panic(http.ErrAbortHandler)
		}
		defer res.Body.Close()
		w.Header()["Content-Length"] = res.Header["Content-Length"]
		_, _ = io.CopyN(w, res.Body, SpliceAfter) // an error sticks
		_, _, _ = Splice(w, piped{ReadCloser: res.Body, bytes: down})
		if _, err := io.Copy(w, res.Body); err != nil {
			panic(http.ErrAbortHandler)
		}
	})
	return addr, up, down
}

func withNoise(startLine string) string {
	return fmt.Sprintf("%s\r\nHost: a\r\nContent-Length: %d\r\n\r\n%s", startLine, len(noise()), noise())
}

func splices(conn net.Conn) bool {
	_, ok := Accelerate(conn).(*socket)
	return ok
}

func TestLargeBodiesArriveWholeOrVisiblyCut(t *testing.T) {
	want, _ := checksum(bytes.NewReader(noise()))
	request, response := withNoise("POST / HTTP/1.1"), withNoise("HTTP/1.1 200 OK")
	onBothNetworks(t, func(t network) {
		uploads, answers := make(chan string, 1), make(chan string, 1)
		addr, up, down := t.relay(t.script(func(p peer) {
			for r, err := http.ReadRequest(p.in); err == nil; r, err = http.ReadRequest(p.in) {
				sum, err := checksum(r.Body)
				if err != nil {
					uploads <- "cut"
					return
				}
				uploads <- sum
				answer := <-answers
				if p.say(answer); answer != response {
					return
				}
			}
		}))
		p := t.connect(addr)
		for _, answer := range []string{response, response, response[:2<<20]} {
			answers <- answer
			p.say(request)
			res, err := http.ReadResponse(p.in, nil)
			t.must(err)
			sum, err := checksum(res.Body)
			whole := answer == response
			if await(t, uploads) != want || (sum == want) != whole || (err == nil) != whole || isTimeout(err) {
				t.Fatalf("an answer of %d bytes, or its request, was changed: %v", len(answer), err)
			}
		}
		if spliced := up.Load() > 0 && down.Load() > 0; spliced != splices(p.Conn) {
			t.Errorf("spliced %d bytes up and %d down", up.Load(), down.Load())
		}

		p = t.connect(addr)
		p.say(request[:2<<20])
		p.Close()
		if await(t, uploads) != "cut" {
			t.Error("a cut upload passed for whole")
		}
	})
}

func TestFailedLastSpliceIsNotBlamedOnTheBody(tt *testing.T) {
	t := network{T: tt}
	sink := t.connect(t.script(func(p peer) { io.Copy(io.Discard, p) }))
	if !splices(sink.Conn) {
		return // this platform has no such path
	}
	result := make(chan error, 1)
	_, addr := t.serve(func(_ http.ResponseWriter, r *http.Request) {
		var to wire
		to.init(sink.Conn)
		_, _ = io.CopyN(io.Discard, r.Body, SpliceAfter)
		u := upload{out: &to.out, body: piped{r.Body, new(atomic.Int64), func() { sink.Close() }}}
		_, err := u.splice(r.ContentLength - SpliceAfter)
		result <- err
	})
	t.connect(addr).say(withNoise("POST / HTTP/1.1"))
	if err := await(t, result); !errors.Is(err, net.ErrClosed) {
		t.Errorf("got %v, want the write's error", err)
	}
}
