package http1

import (
	"io"
	"net"
	"net/http"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

// expectLastAnswers tries the ways to end a connection. connect makes one, and has it served.
func (t network) expectLastAnswers(connect func(serve func(net.Conn)) peer) {
	t.Helper()
	long := strings.Repeat("a", 256<<10) // a head is buffered whole, and this one takes several writes
	s := NewServer(ServerOptions{
		MaxHeaderBytes: 4096, MaxHeaderCount: 20, WriteTimeout: forever,
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if r.URL.Path == "/long" {
				conn, _ := layer[interface{ SetWriteBuffer(int) error }](w.(*responseWriter).conn.conn)
				_ = conn.SetWriteBuffer(32 << 10)
				w.Header().Set("Long", long)
			}
			io.WriteString(w, "last")
		}),
	})
	for _, request := range []string{
		"GET / HTTP/1.0\r\n\r\n",
		"GET /long HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n",
		"POST / HTTP/1.1\r\nHost: a\r\nConnection: close\r\nContent-Length: 99999\r\n\r\n" + long[:40<<10],
	} {
		p := connect(s.ServeConn)
		p.say(request)
		res := t.expect(p, 200, "last")
		if strings.Contains(request, "/long") && res.Header.Get("Long") != long {
			t.Errorf("%d bytes of the long field arrived", len(res.Header.Get("Long")))
		}
		if rest, err := io.ReadAll(p.in); len(rest) > 0 || err != nil {
			t.Errorf("%.20q: got %q, %v; want an orderly end", request, rest, err)
		}
	}
}

func TestLastAnswerArrivesWholeAndThenTheEnd(t *testing.T) {
	onBothNetworks(t, func(t network) {
		t.expectLastAnswers(func(serve func(net.Conn)) peer { return t.connect(t.listen(serve)) })
	})
	t.Run("relayed", func(test *testing.T) {
		t, far := network{T: test}, &net.TCPAddr{IP: net.IPv4(127, 0, 0, 9), Port: 9}
		t.expectLastAnswers(func(serve func(net.Conn)) peer {
			return t.connect(t.listen(func(conn net.Conn) { serve(WithAddrs(conn, far, far)) }))
		})
	})
	t.Run("unix", func(test *testing.T) {
		t := network{T: test}
		l, err := net.Listen("unix", filepath.Join(t.TempDir(), "s"))
		t.must(err)
		defer l.Close()
		t.expectLastAnswers(func(serve func(net.Conn)) peer {
			near, err := net.Dial("unix", l.Addr().String())
			t.must(err)
			t.Cleanup(func() { near.Close() })
			far, err := l.Accept()
			t.must(err)
			go serve(far)
			return newPeer(near)
		})
	})
}

func TestIdleClientGetsLongerOnceASuccessorServes(t *testing.T) {
	for succeeded, want := range map[bool]time.Duration{false: 250 * time.Millisecond, true: 2 * time.Second} {
		synctest.Test(t, func(test *testing.T) {
			t, flag := network{T: test}, new(atomic.Bool)
			s := NewServer(ServerOptions{
				Handler: http.HandlerFunc(echoPath), MaxHeaderBytes: 4096, MaxHeaderCount: 20, Succeeded: flag,
			})
			connect := func() peer {
				near, far := net.Pipe()
				go s.ServeConn(far)
				return newPeer(near)
			}
			slow, silent := connect(), connect()
			synctest.Wait()
			flag.Store(succeeded)
			start, result := time.Now(), make(chan error)
			go func() { result <- s.Shutdown(t.Context()) }()

			time.Sleep(want - time.Millisecond)
			slow.say(get("/late"))
			if !t.expect(slow, 200, "/late").Close {
				t.Error("the response does not say that the connection ends")
			}
			if t.expectEnd(silent); time.Since(start) != want {
				t.Errorf("the silent client was kept for %v, want %v", time.Since(start), want)
			}
			t.must(<-result)
		})
	}
}
