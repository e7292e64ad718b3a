package harness

import (
	"crypto/tls"
	"io"
	"log"
	"net"
	"net/http"
	"testing"

	"github.com/quic-go/quic-go/http3"
)

// Serve runs a backend that speaks only this protocol, and returns its URL as a config spells it.
// config may be nil for clear text.
func (p Protocol) Serve(tb testing.TB, config *tls.Config, handler http.Handler) string {
	tb.Helper()
	if p != HTTP3 {
		ln := listen(tb)
		p.ServeOn(tb, ln, config, handler)
		if p == H2C {
			return "h2c://" + ln.Addr().String()
		}
		return p.URL(ln.Addr().String())
	}
	socket, err := net.ListenPacket("udp", "127.0.0.1:0")
	if err != nil {
		tb.Fatal(err)
	}
	server := &http3.Server{Handler: handler, TLSConfig: config.Clone()}
	go func() { _ = server.Serve(socket) }()
	tb.Cleanup(func() {
		_ = server.Close()
		_ = socket.Close()
	})
	return p.URL(socket.LocalAddr().String())
}

// ServeOn is [Protocol.Serve] on a given listener, for any protocol but HTTP/3.
func (p Protocol) ServeOn(tb testing.TB, ln net.Listener, config *tls.Config, handler http.Handler) {
	server := &http.Server{
		Handler: handler, TLSConfig: config.Clone(), Protocols: new(http.Protocols),
		ReadHeaderTimeout: Patience, ErrorLog: log.New(io.Discard, "", 0),
	}
	server.Protocols.SetHTTP1(p == HTTP1 || p == HTTPS)
	server.Protocols.SetHTTP2(p == HTTP2)
	server.Protocols.SetUnencryptedHTTP2(p == H2C)
	if p.Secure() {
		go func() { _ = server.ServeTLS(ln, "", "") }()
	} else {
		go func() { _ = server.Serve(ln) }()
	}
	tb.Cleanup(func() { _ = server.Close() })
}
