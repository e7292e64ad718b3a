package fastcgi

import (
	"bytes"
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"reflect"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/http1"
	"github.com/awsutils/cwproxy/internal/leaktest"
)

func TestMain(m *testing.M) { leaktest.Main(m) }

func record(kind byte, content string) string {
	return string(appendHeader(nil, kind, len(content))) + content
}

func ending(status byte) string { return record(typeEndRequest, string([]byte{4: status, 7: 0})) }

func output(text string) string { return record(typeStdout, text) + ending(0) }

func readRequest(conn net.Conn) bool {
	for {
		var header [headerSize]byte
		if _, err := io.ReadFull(conn, header[:]); err != nil {
			return false
		}
		length := int64(header[4])<<8 | int64(header[5])
		if _, err := io.CopyN(io.Discard, conn, length); err != nil || header[1] == typeStdin && length == 0 {
			return err == nil
		}
	}
}

// scripted returns a client whose backend has one worker, which gives the answers in turn. In place
// of an empty one, it closes the connection.
func scripted(t *testing.T, answers ...string) (*Client, *atomic.Int32) {
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	var requests atomic.Int32
	go func() {
		for conn, err := ln.Accept(); err == nil; conn, err = ln.Accept() {
			for readRequest(conn) {
				answer := answers[requests.Add(1)-1]
				if answer == "" {
					break
				}
				io.WriteString(conn, answer)
			}
			conn.Close()
		}
	}()
	dial := func(context.Context) (net.Conn, error) { return net.Dial("tcp", ln.Addr().String()) }
	c := NewClient(ln.Addr().String(), dial, Options{
		Shared: NewShared(slog.New(slog.DiscardHandler), nil),
		FastCGI: config.FastCGI{
			FCGIScriptRoot: "/srv", FCGIIndex: "index.php", FCGISplitPath: []string{".php"},
			FCGIMaxIdle: 1, FCGIIdleTimeout: 1 << 50,
		},
	})
	t.Cleanup(func() { c.Close(); ln.Close() })
	return c, &requests
}

func fetch(c *Client, method string) (status int, body string, err error) {
	x := exchange.Own(context.Background(), exchange.Timeouts{})
	res, err := c.Send(httptest.NewRequestWithContext(x, method, "/", http.NoBody), http1.Call{})
	if err != nil {
		return 0, "", err
	}
	defer res.Body.Close()
	text, err := io.ReadAll(res.Body)
	return res.StatusCode, string(text), err
}

func TestAnswers(t *testing.T) {
	for answer, want := range map[string]struct {
		status int // 0 is a failure
		body   string
	}{
		output("A: b\n\nbare"):                     {200, "bare"},
		output("Status: 404 Gone\r\n\r\nno"):       {404, "no"},
		output("Location: /x\r\n\r\n"):             {302, ""},
		output("Status: 204\r\n\r\nstray"):         {204, ""},
		output("Content-Length: 2\r\n\r\nsurplus"): {200, "su"},
		output("Content-Length: 9\r\n\r\nshort"):   {},
		output("Content-Length: -1\r\n\r\n"):       {},
		output("Status: 101\r\n\r\n"):              {},
		output("no header\r\n\r\n"):                {},
		output("A: b\r\n"):                         {},
		ending(2):                                  {},
		"HTTP/1.1 400 Bad Request\r\n\r\n":         {},
	} {
		c, _ := scripted(t, answer)
		if status, body, err := fetch(c, "GET"); status != want.status || body != want.body {
			t.Errorf("%q gave %d %q, %v; want %v", answer, status, body, err, want)
		}
	}
}

func TestOnlySafeRequestsAreSentAgain(t *testing.T) {
	for method, wantRequests := range map[string]int32{"GET": 3, "POST": 2} {
		c, requests := scripted(t, output("\nfirst"), "", output("\nagain"))
		if _, _, err := fetch(c, "GET"); err != nil {
			t.Fatal(err)
		}
		_, _, err := fetch(c, method)
		if requests.Load() != wantRequests || errors.Is(err, errNoAnswer) != (method == "POST") {
			t.Errorf("%s: the backend got %d requests, and the error is %v", method, requests.Load(), err)
		}
	}
}

func TestPathsNameScripts(t *testing.T) {
	c, _ := scripted(t)
	for path, want := range map[string]script{
		"/f.php/a/b":      {"/f.php", "/a/b"},
		"//d/./f.php":     {"/d/f.php", ""},
		"/a.php/b.php":    {"/a.php", "/b.php"},
		"/a.phpx/b..c":    {"/index.php", "/a.phpx/b..c"},
		"/":               {"/index.php", "/"},
		"/../x.php":       {},
		`/a\..\..\x.php`:  {},
		"/up.jpg\x00.php": {},
		"*":               {},
	} {
		if got, err := c.locate(path); got != want || (err != nil) != (want == script{}) {
			t.Errorf("%q gave %v, %v; want %v", path, got, err, want)
		}
	}
}

func FuzzRecordsMayBeCutAnywhere(f *testing.F) {
	f.Add([]byte(record(typeStderr, "oops")+output("A: b\r\n\r\nbody")+"more"), uint8(3))
	f.Add([]byte("\x01\x06\x00\x01\x00\x01\x02\x00x\x00\x00"+ending(1)), uint8(0))
	f.Fuzz(func(t *testing.T, data []byte, size uint8) {
		var whole, cut decoder
		wholeErr := whole.feed(data)
		var cutErr error
		for rest := bytes.NewBuffer(data); rest.Len() > 0 && cutErr == nil; {
			cutErr = cut.feed(rest.Next(int(size) + 1))
		}
		if (wholeErr == nil) != (cutErr == nil) || !reflect.DeepEqual(whole, cut) {
			t.Errorf("whole: %+v, %v; in pieces: %+v, %v", whole, wholeErr, cut, cutErr)
		}
	})
}

func FuzzHead(f *testing.F) {
	f.Add("Status: 302 Found\r\nSet-Cookie: a\r\nset-cookie: b\nContent-Length: 4\r\n\r\nbody")
	f.Add("\r\n")
	f.Fuzz(func(t *testing.T, text string) {
		n := headLength([]byte(text), 0)
		if n < 0 {
			return
		}
		if resumed := headLength([]byte(text), n-1); resumed != n {
			t.Fatalf("the head ends at %d, or at %d if its last byte comes late", n, resumed)
		}
		var res http.Response
		lines, err := parseHead(&res, nil, text[:n])
		if err != nil {
			return
		}
		if res.StatusCode < 200 || res.StatusCode > 999 || res.ContentLength < -1 {
			t.Errorf("status %d, length %d", res.StatusCode, res.ContentLength)
		}
		for name, values := range lines.Header() {
			if name == "Status" || strings.ContainsAny(name+strings.Join(values, ""), "\r\n\x00") {
				t.Errorf("%q: %q came through", name, values)
			}
		}
	})
}
