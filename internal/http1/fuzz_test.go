package http1

import (
	"bufio"
	"bytes"
	"io"
	"net/http"
	"net/url"
	"reflect"
	"strings"
	"testing"

	"github.com/awsutils/cwproxy/internal/field"
)

// A message is what a parser made of the start of some bytes.
type message struct {
	start string // the method and target, or the status code
	body  string
	end   int // where the next message would begin
}

// dribble yields at most step bytes a read, to cut messages at every place.
type dribble struct {
	*bytes.Reader
	step int
}

func (d dribble) Read(p []byte) (int, error) { return d.Reader.Read(p[:min(len(p), d.step)]) }

func readerOn(source io.Reader) *reader {
	return &reader{conn: source} // with no timeout, no deadline is ever set
}

// ours reads one message, whose head goes to parse.
func ours(data []byte, step int, parse func(head string) (string, framing, error)) (message, bool) {
	source := bytes.NewReader(data)
	r := readerOn(dribble{source, step})
	head, err := r.head(64 << 10)
	if err != nil {
		return message{}, false
	}
	start, f, err := parse(head)
	var body []byte
	for buf := make([]byte, min(step, 512)); err == nil; {
		var n int
		f.buffered(r) // it consumes chunk syntax, and must change nothing by that
		n, err = f.read(r, buf)
		body = append(body, buf[:n]...)
	}
	end := len(data) - source.Len() - r.buffered()
	r.discard(r.buffered())
	return message{start, string(body), end}, err == io.EOF
}

// theirs reads one message with net/http.
func theirs(data []byte, read func(*bufio.Reader) (string, io.Reader, error)) (message, bool) {
	source := bytes.NewReader(data)
	r := bufio.NewReader(source)
	start, body, err := read(r)
	if err != nil {
		return message{}, false
	}
	content, err := io.ReadAll(body)
	return message{start, string(content), len(data) - source.Len() - r.Buffered()}, err == nil
}

// agree checks that our verdict does not depend on how the bytes arrive, and that where net/http
// accepts them too, it finds the same message.
func agree(t *testing.T, data []byte, step uint8, parse func(string) (string, framing, error),
	oracle func(*bufio.Reader) (string, io.Reader, error),
) {
	t.Helper()
	whole, ok := ours(data, len(data)+1, parse)
	cut, cutOK := ours(data, int(step)+1, parse)
	if ok != cutOK || ok && whole != cut {
		t.Fatalf("read whole: %+v, %v; read in steps of %d: %+v, %v", whole, ok, int(step)+1, cut, cutOK)
	}
	if want, accepted := theirs(data, oracle); ok && accepted && whole != want {
		t.Fatalf("got %+v, but net/http finds %+v", whole, want)
	}
}

func parseAsRequest(head string) (string, framing, error) {
	r := &http.Request{URL: &url.URL{}}
	f, err := parseRequest(r, head, &fields{limit: 200})
	return r.Method + " " + r.RequestURI, f, err
}

func readAsRequest(r *bufio.Reader) (string, io.Reader, error) {
	req, err := http.ReadRequest(r)
	if err != nil {
		return "", nil, err
	}
	return req.Method + " " + req.RequestURI, req.Body, nil
}

func agreeOnResponse(t *testing.T, data []byte, step uint8, method string) {
	t.Helper()
	agree(t, data, step, func(head string) (string, framing, error) {
		var res http.Response
		f, err := parseResponse(&res, head, method, &fields{lenient: true, limit: 200})
		return string(rune(res.StatusCode)), f, err
	}, func(r *bufio.Reader) (string, io.Reader, error) {
		res, err := http.ReadResponse(r, &http.Request{Method: method})
		if err != nil {
			return "", nil, err
		}
		return string(rune(res.StatusCode)), res.Body, nil
	})
}

func FuzzRequest(f *testing.F) {
	for _, seed := range []string{
		"GET /a%2fb?c=%zz HTTP/1.1\r\nHost: a\r\nx-low: 1\r\n\r\nGET / HTTP/1.1\r\n",
		"POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 3\r\n\r\nabcdef",
		"POST / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\nTrailer: X\r\n\r\n3\r\nabc\r\n0\r\nX: 1\r\n\r\nrest",
		"POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 3\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n",
		"POST http://a/b HTTP/1.0\r\nConnection: keep-alive\r\ncontent-length: 01\r\n\r\nab",
		"OPTIONS * HTTP/1.1\r\nHost: [::1]:80\r\nExpect: 100-continue\r\nA: b\r\n c\r\n\r\n",
		"CONNECT a:443 HTTP/1.1\r\nHost: a:443\r\n\r\n\x16\x03",
	} {
		f.Add([]byte(seed), uint8(0))
	}
	f.Fuzz(func(t *testing.T, data []byte, step uint8) { agree(t, data, step, parseAsRequest, readAsRequest) })
}

func FuzzResponse(f *testing.F) {
	for _, seed := range []string{
		"HTTP/1.1 200 OK\r\nContent-Length: 2\r\nContent-Length: 2\r\n\r\nokHTTP/1.1",
		"HTTP/1.1 200\nTransfer-Encoding: Chunked\nContent-Length: 9\n\n2 \r\nok\r\n0\r\nA: b\r\n\r\nrest",
		"HTTP/1.0 404 Not Found\r\nA : b\r\nC: d\r\n\te\r\nnonsense\r\n\r\nuntil the end",
		"HTTP/1.1 204 No Content\r\nContent-Length: 2\r\n\r\nok",
		"HTTP/1.1 304 Not Modified\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n",
		"HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\nHTTP/1.1 200 OK\r\n\r\n",
	} {
		f.Add([]byte(seed), uint8(0), false)
		f.Add([]byte(seed), uint8(4), true)
	}
	f.Fuzz(func(t *testing.T, data []byte, step uint8, head bool) {
		method := http.MethodGet
		if head {
			method = http.MethodHead
		}
		agreeOnResponse(t, data, step, method)
	})
}

func FuzzChunks(f *testing.F) {
	for _, seed := range []string{
		"0\r\n\r\n",
		"A;name=\"v\"\r\n0123456789\r\n00001\r\nx\r\n0;last\r\nSum: 1\r\nsum: 2\r\n\r\nrest",
		"3\nabc\n0\n\n",
		"7fffffffffffffff\r\nabc",
		"3 ;a\r\nabcd\r\n0\r\n\r\n",
	} {
		f.Add([]byte(seed), uint8(1))
	}
	f.Fuzz(func(t *testing.T, chunks []byte, step uint8) {
		const coding = "Transfer-Encoding: chunked\r\n\r\n"
		agree(t, append([]byte("POST / HTTP/1.1\r\nHost: a\r\n"+coding), chunks...), step, parseAsRequest, readAsRequest)
		agreeOnResponse(t, append([]byte("HTTP/1.1 200 OK\r\n"+coding), chunks...), step, http.MethodGet)
	})
}

// FuzzField checks that no name or value can add a line to a head.
func FuzzField(f *testing.F) {
	f.Add("X-A", "plain, and long enough for whole words")
	f.Add("X-A", "12345678\r\nInjected: 1")
	f.Add("X\r\nB", "1234567\x7f\t\xff")
	f.Fuzz(func(t *testing.T, name, value string) {
		if want := strings.ContainsFunc(value, func(r rune) bool { return r < 0x80 && isControl(byte(r)) }); hasControl(value) != want {
			t.Fatalf("hasControl(%q) = %v", value, !want)
		}
		if n, canonical := scanName(name + ":       "); !allOf(tokenByte, name[:n]) ||
			canonical != (http.CanonicalHeaderKey(name[:n]) == name[:n]) {
			t.Fatalf("scanName(%q) = %d, %v", name, n, canonical)
		}
		line := string(appendLine(nil, name, value))
		if hasControl(strings.TrimSuffix(line, "\r\n")) {
			t.Fatalf("wrote %q", line)
		}
		if want := name + ": " + blankControls(value) + "\r\n"; isToken(name) && line != want {
			t.Fatalf("wrote %q, want %q", line, want)
		}
	})
}

// FuzzLines checks that the quick way through a usual line finds what the careful way does.
func FuzzLines(f *testing.F) {
	f.Add("Accept-Encoding: gzip\r\nx-lower-CASE:  a\tb \r\nX-B3-Id: 1\r\nA-: \xff\r\n", false)
	f.Add("Content-Length: 1\r\n 2\r\nA : b\nC: \x00\r\n\xc1b: c\r\n", true)
	f.Fuzz(func(t *testing.T, lines string, lenient bool) {
		lines += "\r\n\r\n"
		quick := fields{lenient: lenient, limit: len(lines)}
		careful := quick
		quickErr, err := quick.parse(lines), error(nil)
		for rest := lines; err == nil && !strings.HasPrefix(rest, "\r\n") && (!lenient || rest != "" && rest[0] != '\n'); {
			rest, err = careful.parseOdd(rest)
		}
		if (quickErr == nil) != (err == nil) || !reflect.DeepEqual(quick, careful) {
			t.Fatalf("quickly %+v, %v; carefully %+v, %v", quick, quickErr, careful, err)
		}
	})
}

func BenchmarkParseRequest(b *testing.B) {
	const head = "GET /api/products?page=2 HTTP/1.1\r\nHost: shop.example.com\r\n" +
		"User-Agent: Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 Chrome/140.0.0.0 Safari/537.36\r\n" +
		"Accept: application/json, text/plain, */*\r\nAccept-Language: en-GB,en;q=0.9\r\n" +
		"Accept-Encoding: gzip, deflate, br, zstd\r\nCookie: session=0123456789abcdef0123456789abcdef\r\n\r\n"
	r, header, values := &http.Request{URL: &url.URL{}}, http.Header{}, make([]string, 8)
	lines := make(field.List, 0, 8)
	for b.Loop() {
		clear(header)
		f := fields{limit: 200, list: lines}
		if _, err := parseRequest(r, head, &f); err != nil {
			b.Fatal(err)
		}
		f.list.AddTo(header, values)
	}
}
