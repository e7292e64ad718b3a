package harness

import (
	"context"
	"crypto/tls"
	"net"
	"net/http"
	"testing"

	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/http3"
)

// A Protocol is a way for a client to reach the proxy.
type Protocol string

// The protocols.
const (
	HTTP1 Protocol = "http"
	HTTPS Protocol = "https" // HTTP/1.1 over TLS
	H2C   Protocol = "h2c"
	HTTP2 Protocol = "h2"
	HTTP3 Protocol = "h3"
)

// Protocols returns them all.
func Protocols() []Protocol { return []Protocol{HTTP1, HTTPS, H2C, HTTP2, HTTP3} }

// Secure reports whether the protocol uses TLS.
func (p Protocol) Secure() bool { return p != HTTP1 && p != H2C }

// URL returns the URL of a host and path, such as "app.test/a", with the protocol's scheme.
func (p Protocol) URL(hostAndPath string) string {
	if p.Secure() {
		return "https://" + hostAndPath
	}
	return "http://" + hostAndPath
}

// Client returns a client that speaks only this protocol, and connects to addr whatever a URL's
// host. It follows no redirect and asks for no compression. config may be nil for clear text.
func (p Protocol) Client(tb testing.TB, addr string, config *tls.Config) *http.Client {
	client := &http.Client{
		Timeout:       Patience,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	if p == HTTP3 {
		transport := &http3.Transport{
			TLSClientConfig: config.Clone(), DisableCompression: true,
			Dial: func(ctx context.Context, _ string, t *tls.Config, q *quic.Config) (*quic.Conn, error) {
				return quic.DialAddr(ctx, addr, t, q)
			},
		}
		tb.Cleanup(func() { _ = transport.Close() })
		client.Transport = transport
		return client
	}
	transport := &http.Transport{
		TLSClientConfig: config.Clone(), DisableCompression: true, Protocols: new(http.Protocols),
		MaxIdleConnsPerHost: 64,
		DialContext: func(ctx context.Context, network, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, network, addr)
		},
	}
	transport.Protocols.SetHTTP1(p == HTTP1 || p == HTTPS)
	transport.Protocols.SetHTTP2(p == HTTP2)
	transport.Protocols.SetUnencryptedHTTP2(p == H2C)
	tb.Cleanup(transport.CloseIdleConnections)
	client.Transport = transport
	return client
}

// Client returns a [Protocol.Client] for the proxy's first listener that speaks the protocol.
func (p *Proxy) Client(protocol Protocol, config *tls.Config) *http.Client {
	p.tb.Helper()
	if protocol.Secure() {
		return protocol.Client(p.tb, p.TLSAddr(), config)
	}
	return protocol.Client(p.tb, p.Addr, nil)
}
