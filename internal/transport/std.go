package transport

import (
	"context"
	"fmt"
	"math"
	"net"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/http1"
)

// std speaks HTTP/1.1 through net/http.
type std struct {
	origin       url.URL
	transport    *http.Transport
	open, active atomic.Int64
}

func newStd(d *dialer, limits config.Connections) *std {
	if limits.AdaptiveScaling {
		limits.MaxIdle = math.MaxInt
	}
	t := &std{origin: url.URL{Scheme: "http", Host: d.origin.Host}} // any TLS is the dialer's
	t.transport = &http.Transport{
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			conn, err := d.connectHTTP1(ctx)
			if err != nil {
				return nil, err
			}
			return newGuardedConn(conn, &t.open), nil
		},
		DisableCompression:     true,
		DisableKeepAlives:      limits.MaxIdle == 0,
		MaxIdleConnsPerHost:    limits.MaxIdle,
		IdleConnTimeout:        limits.IdleTimeout,
		ExpectContinueTimeout:  time.Second,
		MaxResponseHeaderBytes: maxResponseHead,
	}
	return t
}

func (t *std) Send(req *http.Request, call http1.Call) (*http.Response, error) {
	if call.Conn != nil {
		_ = call.Conn.Close() // net/http uses only what it has dialed
	}
	out, watch := adapt(req, &t.origin)
	t.active.Add(1)
	watch.done = func() {
		t.active.Add(-1)
		call.Done()
	}
	use := &connUse{}
	if strings.HasPrefix(out.URL.Opaque, "//") {
		use.strip = out.URL.Scheme + ":"
	}
	var conn *guardedConn
	httptrace.ContextClientTrace(out.Context()).GotConn = func(got httptrace.GotConnInfo) {
		conn = got.Conn.(*guardedConn)
		conn.claim(use)
	}
	http1.Respell(req.Context(), out.Header)
	// net/http takes these keys as leave to send a POST again that may have been acted on.
	for _, name := range []string{"Idempotency-Key", "X-Idempotency-Key"} {
		if values := out.Header[name]; values != nil {
			out.Header[strings.ToLower(name)] = values
		}
		delete(out.Header, name)
	}
	if out.ContentLength < 0 {
		out.TransferEncoding = []string{"chunked"}
	}
	res, err := t.transport.RoundTrip(out)
	if err == nil && res.StatusCode < 100 {
		_ = res.Body.Close()
		err = fmt.Errorf("the status code is %d", res.StatusCode)
	}
	switch {
	case err != nil:
	case res.StatusCode == http.StatusSwitchingProtocols:
		conn.uncount()
	case call.Retire != nil && call.Retire(res.StatusCode):
		conn.retired.Store(true)
	}
	http1.NoteSpelling(req.Context(), use.finish())
	return watch.finish(res, err)
}

func (t *std) Idle() int { return int(max(t.open.Load()-t.active.Load(), 0)) }

func (t *std) Close() { t.transport.CloseIdleConnections() }
