package listener

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"maps"
	"net/netip"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/awsutils/cwproxy/internal/config"
)

// Authorities are the issuers of client certificates.
type Authorities struct {
	pool  *x509.CertPool
	roots map[string]bool // by DER
}

func readAuthorities(paths []string) (*Authorities, error) {
	text, err := os.ReadFile(paths[0])
	if err != nil {
		return nil, err
	}
	a := &Authorities{pool: x509.NewCertPool(), roots: map[string]bool{}}
	for block, rest := pem.Decode(text); block != nil; block, rest = pem.Decode(rest) {
		if block.Type != "CERTIFICATE" {
			continue
		}
		cert, err := x509.ParseCertificate(block.Bytes)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", paths[0], err)
		}
		a.pool.AddCert(cert)
		a.roots[string(cert.Raw)] = true
	}
	if len(a.roots) == 0 {
		return nil, fmt.Errorf("%s holds no PEM certificate", paths[0])
	}
	return a, nil
}

// Vouch reports whether a chain that a handshake verified ends at one of a, and is valid at a given
// time. It checks no signature again, and so is cheap enough for every request. a may be nil.
func (a *Authorities) Vouch(state *tls.ConnectionState, at time.Time) bool {
	invalid := func(c *x509.Certificate) bool { return at.Before(c.NotBefore) || at.After(c.NotAfter) }
	return a != nil && slices.ContainsFunc(state.VerifiedChains, func(chain []*x509.Certificate) bool {
		return a.roots[string(chain[len(chain)-1].Raw)] && !slices.ContainsFunc(chain, invalid)
	})
}

// Equal reports whether a and b are the same issuers. Either may be nil.
func (a *Authorities) Equal(b *Authorities) bool {
	return a == b || a != nil && b != nil && maps.Equal(a.roots, b.roots)
}

// demands says which names' clients are asked for a certificate.
type demands struct {
	always bool
	signIn string            // the host at which a certificate may be offered to sign in, if any
	byHost map[string]demand // by name or wildcard, "*" for any, "" for addresses; nil without mtls
}

// A demand is the kinds of route that a host has.
type demand uint8

const (
	openRoute demand = 1 << iota
	mtlsRoute
)

func demandsOf(cfg *config.Config) demands {
	d := demands{always: cfg.Service.ClientCertRequired}
	if cfg.OIDC.CertificateSignIn {
		d.signIn = serverName(cfg.Service.Hostname)
	}
	for i := range cfg.Proxy.Routes {
		if cfg.Proxy.Routes[i].MTLS {
			d.byHost = map[string]demand{}
			break
		}
	}
	for i := 0; d.byHost != nil && i < len(cfg.Proxy.Routes); i++ {
		route := &cfg.Proxy.Routes[i]
		host := serverName(route.Host)
		if host == "" {
			host = "*"
		} else if _, err := netip.ParseAddr(host); err == nil {
			host = "" // a client sends no SNI for an address
		}
		if route.MTLS {
			d.byHost[host] |= mtlsRoute
		} else {
			d.byHost[host] |= openRoute
		}
	}
	return d
}

func (d demands) any() bool { return d.always || d.byHost != nil || d.signIn != "" }

// of returns what to ask of a client that names a server. The handshake insists on a certificate
// only if every route that the name could reach does.
func (d demands) of(name string) tls.ClientAuthType {
	if d.always {
		return tls.RequireAndVerifyClientCert
	}
	if d.isSignIn(name) {
		return tls.VerifyClientCertIfGiven
	}
	if d.byHost == nil {
		return tls.NoClientCert
	}
	name = serverName(name)
	routes := d.byHost["*"] | d.byHost[name]
	for _, parent, ok := strings.Cut(name, "."); ok; _, parent, ok = strings.Cut(parent, ".") {
		routes |= d.byHost["*."+parent]
	}
	switch {
	case routes&mtlsRoute == 0:
		return tls.NoClientCert
	case routes&openRoute == 0 && name != "":
		return tls.RequireAndVerifyClientCert
	}
	return tls.VerifyClientCertIfGiven
}

func (d demands) isSignIn(name string) bool {
	if name == "" && d.signIn != "" { // a client sends no SNI for an address
		_, err := netip.ParseAddr(d.signIn)
		return err == nil
	}
	return d.signIn != "" && serverName(name) == d.signIn
}
