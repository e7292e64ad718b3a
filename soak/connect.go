package main

import (
	"context"
	"crypto/tls"
	"io"
	"net"
	"net/http"
	"time"

	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/http3"

	"github.com/awsutils/cwproxy/e2e/harness"
)

// patience bounds a handshake or an exchange. Only a hang uses it up.
const patience = 45 * time.Second

// A connection is a single one. Unlike a transport, it cannot hide a failure by trying again.
type connection interface {
	http.RoundTripper
	io.Closer
}

func (l *load) connect(protocol harness.Protocol) (connection, error) {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	if protocol == harness.HTTP3 {
		return l.connectQUIC(ctx)
	}
	transport := &http.Transport{
		TLSClientConfig: l.tls.Clone(), DisableCompression: true, Protocols: new(http.Protocols),
	}
	transport.Protocols.SetHTTP1(protocol == harness.HTTP1 || protocol == harness.HTTPS)
	transport.Protocols.SetHTTP2(protocol == harness.HTTP2)
	transport.Protocols.SetUnencryptedHTTP2(protocol == harness.H2C)
	if protocol.Secure() {
		return transport.NewClientConn(ctx, "https", l.tlsAddr)
	}
	return transport.NewClientConn(ctx, "http", l.addr)
}

type quicConnection struct {
	*http3.ClientConn
	transport *quic.Transport
}

func (l *load) connectQUIC(ctx context.Context) (connection, error) {
	addr, err := net.ResolveUDPAddr("udp", l.tlsAddr)
	if err != nil {
		return nil, err
	}
	socket, err := net.ListenUDP("udp", &net.UDPAddr{IP: addr.IP})
	if err != nil {
		return nil, err
	}
	config := l.tls.Clone()
	config.NextProtos = []string{http3.NextProtoH3}
	transport := &quic.Transport{Conn: socket}
	conn, err := transport.Dial(ctx, addr, config, &quic.Config{HandshakeIdleTimeout: patience})
	if err != nil {
		_ = socket.Close()
		return nil, err
	}
	return quicConnection{(&http3.Transport{DisableCompression: true}).NewClientConn(conn), transport}, nil
}

func (c quicConnection) Close() error {
	_ = c.CloseWithError(quic.ApplicationErrorCode(http3.ErrCodeNoError), "")
	_ = c.transport.Close()
	return c.transport.Conn.Close()
}

// dial connects a client that writes HTTP/1.1 itself.
func (l *load) dial(protocol harness.Protocol) (net.Conn, error) {
	dialer := &net.Dialer{Timeout: patience}
	if protocol.Secure() {
		return tls.DialWithDialer(dialer, "tcp", l.tlsAddr, l.tls)
	}
	return dialer.Dial("tcp", l.addr)
}
