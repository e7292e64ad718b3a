package transport

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"strings"
	"time"

	"github.com/awsutils/cwproxy/internal/http1"
)

// std speaks HTTP/1.1 through net/http.
type std struct {
	backend   *url.URL
	transport *http.Transport
}

func newStd(backend *url.URL, d *dialer) *std {
	return &std{backend: backend, transport: &http.Transport{
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			conn, err := d.dial(ctx)
			if err != nil {
				return nil, err
			}
			return newGuardedConn(conn), nil
		},
		DisableCompression:     true,
		MaxIdleConnsPerHost:    maxIdleConns,
		IdleConnTimeout:        idleConnTimeout,
		ExpectContinueTimeout:  time.Second,
		MaxResponseHeaderBytes: 256 << 10,
	}}
}

func (t *std) RoundTrip(req *http.Request) (*http.Response, error) {
	out, watch := adapt(req, t.backend)
	use := &connUse{}
	if path, _, _ := strings.Cut(req.RequestURI, "?"); strings.HasPrefix(path, "//") {
		out.URL.Opaque, use.strip = path, out.URL.Scheme+":"
	}
	httptrace.ContextClientTrace(out.Context()).GotConn = func(got httptrace.GotConnInfo) {
		got.Conn.(*guardedConn).claim(use)
	}
	withoutUserAgent(out.Header)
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
	http1.NoteSpelling(req.Context(), use.finish())
	return watch.finish(res, err)
}

func (t *std) Close() { t.transport.CloseIdleConnections() }
