package harness

import (
	"fmt"
	"net/http"
	"strings"
)

// Head spells a message's head from its lines.
func Head(first string, fields ...string) string {
	return strings.Join(append([]string{first}, fields...), "\r\n") + "\r\n\r\n"
}

// Ask spells the head of an HTTP/1.1 request to the host app.test.
func Ask(method, target string, fields ...string) string {
	return Head(method+" "+target+" HTTP/1.1\r\nHost: app.test", fields...)
}

// Get spells a GET request.
func Get(target string, fields ...string) string { return Ask(http.MethodGet, target, fields...) }

// Upload spells a request with a sized body.
func Upload(method, target, body string, fields ...string) string {
	return Ask(method, target, append([]string{Length(len(body))}, fields...)...) + body
}

// Status spells the head of an HTTP/1.1 answer.
func Status(status int, fields ...string) string {
	return Head(fmt.Sprintf("HTTP/1.1 %d %s", status, http.StatusText(status)), fields...)
}

// Answer spells an answer with a sized body.
func Answer(status int, body string, fields ...string) string {
	return Status(status, append([]string{Length(len(body))}, fields...)...) + body
}

// Length spells the field that announces a body of n bytes.
func Length(n int) string { return fmt.Sprint("Content-Length: ", n) }

// Chunked is the field that announces a chunked body.
const Chunked = "Transfer-Encoding: chunked"

// Chunk spells one chunk.
func Chunk(data string) string { return fmt.Sprintf("%x\r\n%s\r\n", len(data), data) }

// LastChunk spells the end of a chunked body.
func LastChunk(trailers ...string) string { return Head("0", trailers...) }
