package main

import (
	"context"
	"io"
	"net/http"
	"time"

	"github.com/awsutils/cwproxy/e2e/harness"
)

// exchange makes one, and now and then leaves in the middle of it.
func (c client) exchange(conn connection, protocol harness.Protocol, t ticket) (a answer, reusable bool) {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	ctx, leave := context.WithCancelCause(ctx)
	defer leave(nil)

	body := &upload{pieces: t.up.pieces(), pause: t.up.pause}
	readLimit, leaving := int64(-1), true
	switch c.rng.IntN(40) {
	case 0: // at any moment
		defer time.AfterFunc(time.Duration(c.rng.Int64N(int64(3*time.Millisecond))), func() { leave(errLeft) }).Stop()
	case 1: // within the request
		if len(body.pieces) > 0 {
			body.pieces, body.quit = body.pieces[:c.rng.IntN(len(body.pieces))], func() { leave(errLeft) }
		}
	case 2: // within the answer
		readLimit = c.rng.Int64N(int64(t.down.size) + 1)
	default:
		leaving = false
	}

	req := c.request(protocol, t, body).WithContext(ctx)
	req.Close = c.lane.reuse == 1 && t.route != tunnel
	resp, err := conn.RoundTrip(req)
	if a.err = err; err == nil {
		defer resp.Body.Close()
		if socket, ok := resp.Body.(io.Writer); ok && resp.StatusCode == http.StatusSwitchingProtocols {
			context.AfterFunc(ctx, func() { _ = resp.Body.Close() })
			go func() { _, _ = io.Copy(socket, body) }() // a failure shows in the answer
		}
		a = receive(resp, readLimit)
	}
	// Leaving a tunnel inside TLS sends a farewell first, and the far end's can come back as a clean end.
	if (a.err != nil || t.route == tunnel && a.status == http.StatusSwitchingProtocols) && ctx.Err() != nil {
		a.err = context.Cause(ctx)
	}
	// A refusal may come before the upload has ended, and the client then gives the connection up.
	unsent := a.status != http.StatusOK && t.method != http.MethodGet
	return a, a.err == nil && !resp.Close && !leaving && !unsent
}

func (c client) request(protocol harness.Protocol, t ticket, body *upload) *http.Request {
	req, _ := http.NewRequest(t.method, protocol.URL(host+t.path()), nil) // both are valid
	req.Header = t.up.header()
	if encoding := pick(c.rng, "", "gzip", "br", "zstd"); encoding != "" {
		req.Header.Set("Accept-Encoding", encoding)
	}
	if t.method != http.MethodGet && (t.up.size > 0 || !t.up.sized) {
		req.Header.Set("Content-Type", t.route.contentType())
		req.Body, req.ContentLength = io.NopCloser(body), -1
		if t.up.sized {
			req.ContentLength = int64(t.up.size)
		}
	}
	switch t.route {
	case keyed:
		req.Header.Set("X-API-Key", consumerKey(t.consumer))
	case token:
		req.Header.Set("Authorization", "Bearer "+c.token)
	case call:
		req.Header.Set("Te", "trailers")
	case tunnel:
		req.Header.Set("Connection", "Upgrade")
		req.Header.Set("Upgrade", "websocket")
		req.Header.Set("Sec-WebSocket-Version", "13")
		req.Header.Set("Sec-WebSocket-Key", webSocketKey)
	}
	return req
}

// receive reads an answer, and leaves after limit bytes of its body unless that is negative.
func receive(resp *http.Response, limit int64) answer {
	a := answer{status: resp.StatusCode, header: resp.Header}
	if limit < 0 {
		a.body, a.err = io.ReadAll(resp.Body)
	} else if a.body, a.err = io.ReadAll(io.LimitReader(resp.Body, limit)); int64(len(a.body)) == limit {
		a.err = errLeft
	}
	if a.err == nil {
		a.trailer = resp.Trailer
	}
	return a
}

// An upload is a request's body, which comes piece by piece.
type upload struct {
	pieces [][]byte
	pause  time.Duration
	quit   func() // if set, it is called in place of the body's end
	rest   []byte
}

func (u *upload) Read(p []byte) (int, error) {
	for len(u.rest) == 0 {
		if len(u.pieces) == 0 && u.quit != nil {
			u.quit()
			return 0, errLeft
		} else if len(u.pieces) == 0 {
			return 0, io.EOF
		}
		time.Sleep(u.pause)
		u.rest, u.pieces = u.pieces[0], u.pieces[1:]
	}
	n := copy(p, u.rest)
	u.rest = u.rest[n:]
	return n, nil
}
