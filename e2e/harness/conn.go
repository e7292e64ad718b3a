package harness

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"net"
	"net/http"
	"os"
	"testing"
	"time"
)

// maxHeadBytes is the largest head that a [Conn] can read.
const maxHeadBytes = 128 << 10

// A Conn is a raw connection to or from the proxy. Read and Write return their errors and suit any
// goroutine; the methods that return none fail the test.
type Conn struct {
	tb     testing.TB
	socket net.Conn
	reader *bufio.Reader
}

func newConn(tb testing.TB, socket net.Conn) *Conn {
	return &Conn{tb: tb, socket: socket, reader: bufio.NewReaderSize(patient{socket}, maxHeadBytes)}
}

// patient gives up a read after [Patience].
type patient struct{ net.Conn }

func (p patient) Read(b []byte) (int, error) {
	_ = p.SetReadDeadline(time.Now().Add(Patience)) // on a closed socket, the read fails too
	return p.Conn.Read(b)
}

func (c *Conn) Read(p []byte) (int, error) { return c.reader.Read(p) }

func (c *Conn) Write(p []byte) (int, error) {
	_ = c.socket.SetWriteDeadline(time.Now().Add(Patience))
	return c.socket.Write(p)
}

// Close closes the connection.
func (c *Conn) Close() error { return c.socket.Close() }

// CloseWrite tells the other end that nothing more will be sent.
func (c *Conn) CloseWrite() error { return c.socket.(*net.TCPConn).CloseWrite() }

// Send sends data in one write.
func (c *Conn) Send(data string) {
	c.tb.Helper()
	if _, err := io.WriteString(c, data); err != nil {
		c.tb.Fatalf("send %.60q: %v", data, err)
	}
}

// Expect checks that data comes next.
func (c *Conn) Expect(data string) {
	c.tb.Helper()
	Expect(c.tb, c, data)
}

// ExpectClosed reads until the other end closes or resets the connection, and returns what came.
func (c *Conn) ExpectClosed() string {
	c.tb.Helper()
	rest, err := io.ReadAll(c)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		c.tb.Fatalf("the connection stayed open, after %.200q", rest)
	}
	return string(rest)
}

// Expect checks that data comes next from r, without waiting for more.
func Expect(tb testing.TB, r io.Reader, data string) {
	tb.Helper()
	got := make([]byte, len(data))
	if n, err := io.ReadFull(r, got); string(got[:n]) != data {
		tb.Fatalf("read %.200q, %v; want %.200q", got[:n], err, data)
	}
}

// A Response is an answer as a client got it. Its body is still to be read.
type Response struct {
	*http.Response

	// Head is the status line and header as they were sent.
	Head string

	tb testing.TB
}

// Response reads the head of the next answer, which may be an interim one.
func (c *Conn) Response() *Response {
	c.tb.Helper()
	return c.ResponseTo(http.MethodGet)
}

// ResponseTo is [Conn.Response] for a method, such as HEAD, that changes how an answer ends.
func (c *Conn) ResponseTo(method string) *Response {
	c.tb.Helper()
	head, err := c.peekHead()
	if err != nil {
		c.tb.Fatalf("no answer: %v, after %.200q", err, head)
	}
	resp, err := http.ReadResponse(c.reader, &http.Request{Method: method})
	if err != nil {
		c.tb.Fatalf("malformed answer %.200q: %v", head, err)
	}
	return &Response{Response: resp, Head: head, tb: c.tb}
}

// Text reads the rest of the body.
func (r *Response) Text() string {
	r.tb.Helper()
	return readAll(r.tb, r.Body)
}

// ExpectStatus checks the status.
func (r *Response) ExpectStatus(status int) *Response {
	r.tb.Helper()
	if r.StatusCode != status {
		r.tb.Fatalf("got %.300q, want status %d", r.Head, status)
	}
	return r
}

// Expect checks the status and the rest of the body.
func (r *Response) Expect(status int, body string) *Response {
	r.tb.Helper()
	if got := r.ExpectStatus(status).Text(); got != body {
		r.tb.Fatalf("got the body %.200q (%d bytes), want %.200q (%d)", got, len(got), body, len(body))
	}
	return r
}

// peekHead returns the next message's head and leaves it unread.
func (c *Conn) peekHead() (string, error) {
	for {
		data, _ := c.reader.Peek(c.reader.Buffered())
		if end := bytes.Index(data, []byte("\r\n\r\n")); end >= 0 {
			return string(data[:end+4]), nil
		}
		if data, err := c.reader.Peek(len(data) + 1); err != nil {
			return string(data), err
		}
	}
}

func readAll(tb testing.TB, body io.Reader) string {
	tb.Helper()
	data, err := io.ReadAll(body)
	if err != nil {
		tb.Fatalf("the body broke off after %d bytes: %v", len(data), err)
	}
	return string(data)
}
