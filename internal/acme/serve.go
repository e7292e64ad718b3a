package acme

import (
	"crypto/tls"
	"net/http"
	"slices"
	"strings"

	"github.com/caddyserver/certmagic"
	"github.com/mholt/acmez/v3"
)

const challengePath = "/.well-known/acme-challenge/"

// Certificate returns the certificate, or the answer to a TLS-ALPN challenge, for the name that
// hello asks for. It returns nil if there is none: a handshake never causes an order.
func (k *Keeper) Certificate(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
	s := k.current.Load()
	if s == nil {
		return nil, nil
	}
	host := strings.ToLower(hello.ServerName)
	if !s.has(host) {
		return nil, nil
	}
	if slices.Equal(hello.SupportedProtos, []string{acmez.ACMETLS1Protocol}) {
		return s.magic.GetCertificate(hello)
	}
	return s.shown(host), nil
}

func (s *state) shown(host string) *tls.Certificate {
	certs := s.cache.AllMatchingCertificates(host)
	if len(certs) == 0 {
		return nil
	}
	return &certs[len(certs)-1].Certificate
}

// Expiries yields each host with the Unix time at which its certificate ends, or 0 if it has none.
func (k *Keeper) Expiries(yield func(host string, end int64) bool) {
	s := k.current.Load()
	if s == nil {
		return
	}
	for _, host := range s.hosts {
		var end int64
		if cert := s.shown(host); cert != nil {
			end = cert.Leaf.NotAfter.Unix()
		}
		if !yield(host, end) {
			return
		}
	}
}

// Challenges is the stage that answers the HTTP challenges of any node's orders. Others pass, since
// a backend may order certificates of its own.
func (k *Keeper) Challenges(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !isChallenge(r) || !k.answer(w, r) {
			next.ServeHTTP(w, r)
		}
	})
}

func (k *Keeper) answer(w http.ResponseWriter, r *http.Request) bool {
	s := k.current.Load()
	if s == nil || !s.has(hostOf(r)) {
		return false
	}
	r = r.Clone(r.Context()) // certmagic changes it
	return slices.ContainsFunc(s.magic.Issuers, func(issuer certmagic.Issuer) bool {
		return issuer.(*certmagic.ACMEIssuer).HandleHTTPChallenge(w, r)
	})
}

// isChallenge reports whether r asks for a token, and so for no path outside the challenges'.
func isChallenge(r *http.Request) bool {
	const base64URL = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_"
	token, ok := strings.CutPrefix(r.URL.Path, challengePath)
	return ok && r.Method == http.MethodGet && token != "" && strings.Trim(token, base64URL) == ""
}

// hostOf returns r's host in lower case, with no port and no final dot.
func hostOf(r *http.Request) string {
	host := r.Host
	if colon := strings.LastIndexByte(host, ':'); colon > strings.LastIndexByte(host, ']') {
		host = host[:colon]
	}
	return strings.ToLower(strings.TrimSuffix(host, "."))
}
