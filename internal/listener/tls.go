package listener

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http"
	"slices"

	"github.com/quic-go/quic-go/http3"

	"github.com/awsutils/cwproxy/internal/http1"
)

const (
	alpnHTTP2     = "h2"
	alpnChallenge = "acme-tls/1" // RFC 8737
)

// A Handshake is what is kept of a connection's TLS handshake, beside [http.Request.TLS].
type Handshake struct {
	// Fingerprint is what [Options.Fingerprint] made of the ClientHello.
	Fingerprint string
	// AskedFor are the authorities whose certificate the client was asked for, or nil.
	AskedFor *Authorities
}

type handshakeKey struct{}

func withHandshake(ctx context.Context) context.Context {
	return context.WithValue(ctx, handshakeKey{}, new(Handshake))
}

// HandshakeOf returns the handshake of r's connection. It is zero for clear text.
func HandshakeOf(r *http.Request) Handshake {
	if h, ok := r.Context().Value(handshakeKey{}).(*Handshake); ok {
		return *h
	}
	return Handshake{}
}

// tlsConfig returns a config that follows the store. Its handshakes need [withHandshake].
func (g *Group) tlsConfig(overQUIC bool) *tls.Config {
	base := &tls.Config{
		MinVersion: tls.VersionTLS12, NextProtos: []string{alpnHTTP2, "http/1.1"},
		GetCertificate:              g.certificate,
		DynamicRecordSizingDisabled: true, // each small record would be a system call
	}
	if overQUIC {
		base.NextProtos = []string{http3.NextProtoH3}
	}
	base.GetConfigForClient = func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
		// Over QUIC, a challenge's connection would go on to be served as HTTP/3.
		if g.opts.Managed != nil && !overQUIC && slices.Equal(hello.SupportedProtos, []string{alpnChallenge}) {
			return &tls.Config{NextProtos: hello.SupportedProtos, GetCertificate: g.opts.Managed}, nil
		}
		handshake := hello.Context().Value(handshakeKey{}).(*Handshake)
		if g.opts.Fingerprint != nil {
			handshake.Fingerprint = g.opts.Fingerprint(hello, overQUIC)
		}
		certs := g.opts.Certificates.current.Load()
		auth := certs.demands.of(hello.ServerName)
		if auth == tls.NoClientCert {
			return base, nil
		}
		handshake.AskedFor = certs.authorities.value
		asking := base.Clone()
		asking.ClientAuth, asking.ClientCAs = auth, handshake.AskedFor.pool
		asking.SessionTicketsDisabled = true // a client that resumes is not asked
		return asking, nil
	}
	return base
}

func (g *Group) certificate(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
	certs := g.opts.Certificates.current.Load()
	if named := certs.named(hello); named != nil {
		return named, nil
	}
	if g.opts.Managed != nil {
		if managed, err := g.opts.Managed(hello); managed != nil || err != nil {
			return managed, err
		}
	}
	if len(certs.pairs) == 0 {
		return nil, errors.New("there is no certificate")
	}
	return certs.pairs[0].value, nil
}

func shakeHands(values context.Context, conn net.Conn, config *tls.Config) (net.Conn, error) {
	secure := tls.Server(http1.UnderTLS(conn), config)
	err := secure.HandshakeContext(values)
	if record, ok := errors.AsType[tls.RecordHeaderError](err); ok && record.Conn != nil {
		if first := record.RecordHeader[0]; 'A' <= first && first <= 'Z' { // a method
			_, _ = io.WriteString(record.Conn, "HTTP/1.1 400 Bad Request\r\nConnection: close\r\n"+
				"Content-Type: text/plain\r\nContent-Length: 24\r\n\r\nThis port speaks HTTPS.\n")
		}
	}
	return secure, err
}
