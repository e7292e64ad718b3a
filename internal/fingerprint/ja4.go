// Package fingerprint tells kinds of client software apart, by how they begin TLS and by the
// headers they send. A client chooses both, so a fingerprint proves nothing about who is calling.
package fingerprint

import (
	"crypto/sha256"
	"crypto/tls"
	"encoding/hex"
	"net/http"
	"slices"

	"github.com/awsutils/cwproxy/internal/listener"
)

const (
	extensionSNI  = 0x0000
	extensionALPN = 0x0010

	hexDigits = "0123456789abcdef"
	noValues  = "000000000000" // in place of the digest of an empty list
)

// JA4 returns the JA4 fingerprint of r's connection. It is empty for clear text.
func JA4(r *http.Request) string { return listener.HandshakeOf(r).Fingerprint }

// OfHello computes JA4, for [listener.Options.Fingerprint]. It is cheap enough to run at every
// handshake, so that a connection has a fingerprint even if only a later config asks for it.
func OfHello(hello *tls.ClientHelloInfo, overQUIC bool) string {
	ciphers := appendReal(make([]uint16, 0, 64), hello.CipherSuites)
	extensions := appendReal(make([]uint16, 0, 32), hello.Extensions)
	schemes := appendReal(make([]uint16, 0, 32), hello.SignatureSchemes)

	transport, destination := byte('t'), byte('i')
	if overQUIC {
		transport = 'q'
	}
	if slices.Contains(extensions, extensionSNI) {
		destination = 'd'
	}
	out := append(make([]byte, 0, 36), transport)
	out = append(append(out, version(hello.SupportedVersions)...), destination)
	out = appendCount(appendCount(out, len(ciphers)), len(extensions))
	out = appendProtocol(out, hello.SupportedProtos)

	slices.Sort(ciphers)
	text := appendList(make([]byte, 0, 320), ciphers)
	out = appendDigest(append(out, '_'), text)

	extensions = slices.DeleteFunc(extensions, func(e uint16) bool {
		return e == extensionSNI || e == extensionALPN
	})
	slices.Sort(extensions)
	if text = appendList(text[:0], extensions); len(schemes) > 0 {
		text = appendList(append(text, '_'), schemes)
	}
	return string(appendDigest(append(out, '_'), text))
}

// appendReal appends the values that are not GREASE (RFC 8701), which clients choose at random.
func appendReal[T ~uint16](out []uint16, values []T) []uint16 {
	for _, v := range values {
		if v&0x0f0f != 0x0a0a || v>>8 != v&0xff {
			out = append(out, uint16(v))
		}
	}
	return out
}

func version(offered []uint16) string {
	var highest uint16
	for _, v := range appendReal(make([]uint16, 0, 8), offered) {
		highest = max(highest, v)
	}
	if highest < tls.VersionTLS10 || highest > tls.VersionTLS13 {
		return "00"
	}
	return [...]string{"10", "11", "12", "13"}[highest-tls.VersionTLS10]
}

func appendCount(out []byte, n int) []byte {
	n = min(n, 99)
	return append(out, hexDigits[n/10], hexDigits[n%10])
}

// appendProtocol appends the ends of the first ALPN name, or of its hex form if they are not plain.
func appendProtocol(out []byte, names []string) []byte {
	if len(names) == 0 || names[0] == "" {
		return append(out, "00"...)
	}
	first, last := names[0][0], names[0][len(names[0])-1]
	if alphanumeric(first) && alphanumeric(last) {
		return append(out, first, last)
	}
	return append(out, hexDigits[first>>4], hexDigits[last&0xf])
}

func alphanumeric(c byte) bool {
	return '0' <= c && c <= '9' || 'A' <= c && c <= 'Z' || 'a' <= c && c <= 'z'
}

func appendList(out []byte, values []uint16) []byte {
	for i, v := range values {
		if i > 0 {
			out = append(out, ',')
		}
		out = append(out, hexDigits[v>>12], hexDigits[v>>8&0xf], hexDigits[v>>4&0xf], hexDigits[v&0xf])
	}
	return out
}

func appendDigest(out, text []byte) []byte {
	if len(text) == 0 {
		return append(out, noValues...)
	}
	sum := sha256.Sum256(text)
	return hex.AppendEncode(out, sum[:len(noValues)/2])
}
