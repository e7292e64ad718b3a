package fastcgi

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
	"strconv"
)

// begin makes the response from its head and the start of its body.
func (t *trip) begin(head string, arrived []byte) error {
	res := &t.response
	lines, err := parseHead(res, t.room[:0], head)
	if err != nil {
		return err
	}
	res.Request, res.Body, t.due = t.req, t, res.ContentLength
	if status := res.StatusCode; t.req.Method == http.MethodHead ||
		status == http.StatusNoContent || status == http.StatusNotModified {
		res.Body, t.due = http.NoBody, 0
	} else if t.due < 0 && t.records.ended { // it is all here, so the client need not get chunks
		res.ContentLength = int64(len(arrived))
		lines.Add("Content-Length", strconv.Itoa(len(arrived)))
	}
	if t.x.Received = lines; t.req.Header != nil { // as with the HTTP/1.1 engine
		res.Header = lines.Header()
	}
	if err := t.accept(arrived); err != nil {
		return err
	}
	// With no body to read, this is the only chance to let the script finish.
	for res.Body == http.NoBody && t.err == nil {
		if err := t.fill(); err != nil {
			return err
		}
	}
	return nil
}

// accept takes the next part of the body. What a script sends beyond its own length is dropped.
func (t *trip) accept(part []byte) error {
	if t.due >= 0 {
		part = part[:min(int64(len(part)), t.due)]
		t.due -= int64(len(part))
	}
	switch {
	case !t.records.ended:
		t.unread = part
	case t.due > 0:
		return fmt.Errorf("the script ended %d bytes short of its Content-Length", t.due)
	default:
		t.unread = bytes.Clone(part) // the worker need not wait for the client
		t.end(io.EOF)
	}
	return nil
}

func (t *trip) fill() error {
	if t.ctx.Err() != nil { // a stream that never pauses is never watched
		return context.Cause(t.ctx)
	}
	t.records.stdout = t.records.stdout[:0]
	if err := t.receive(); err != nil {
		return err
	}
	return t.accept(t.records.stdout)
}

func (t *trip) Read(p []byte) (int, error) {
	for len(t.unread) == 0 && t.err == nil {
		if err := t.fill(); err != nil {
			t.end(err)
		}
	}
	n := copy(p, t.unread)
	if t.unread = t.unread[n:]; len(t.unread) > 0 {
		return n, nil
	}
	return n, t.err
}

// Buffered returns how many bytes can be read without waiting.
func (t *trip) Buffered() int { return len(t.unread) }

// Close cuts the connection if the script has not ended. Like Read it belongs to one goroutine: to
// interrupt a read, end the request's context.
func (t *trip) Close() error {
	t.unread = nil
	t.end(http.ErrBodyReadAfterClose)
	return nil
}
