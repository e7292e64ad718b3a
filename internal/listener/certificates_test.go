package listener

import (
	"crypto/tls"
	"crypto/x509"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	h "github.com/awsutils/cwproxy/e2e/harness"
	"github.com/awsutils/cwproxy/internal/config"
)

// shown returns the common name of the certificate that a client gets for a name.
func (r *rig) shown(name string, protocols ...string) string {
	r.t.Helper()
	conn, err := tls.Dial("tcp", r.secure,
		&tls.Config{ServerName: name, NextProtos: protocols, InsecureSkipVerify: true})
	must(r.t, err)
	defer conn.Close()
	return conn.ConnectionState().PeerCertificates[0].Subject.CommonName
}

func TestCertificateIsChosenByName(t *testing.T) {
	ca := h.NewCA(t)
	wild, exact, renamed := ca.Issue("*.shop.test"), ca.Issue("pay.shop.test"), ca.Issue("old.test")
	managed, challenge := ca.Issue("managed.test"), ca.Issue("challenge")
	r := start(t, http.NotFound, func(o *Options) {
		o.Service.Certificates = []config.Certificate{
			{Cert: wild.CertFile, Key: wild.KeyFile},
			{Cert: exact.CertFile, Key: exact.KeyFile},
			{Cert: renamed.CertFile, Key: renamed.KeyFile, Hostnames: []string{"New.test:443"}},
		}
		o.Managed = func(hello *tls.ClientHelloInfo) (cert *tls.Certificate, _ error) {
			if len(hello.SupportedProtos) > 0 {
				cert = &challenge.Certificate
			} else if hello.ServerName == "managed.test" {
				cert = &managed.Certificate
			}
			return cert, nil
		}
	})
	for name, want := range map[string]string{
		"a.shop.test": "*.shop.test", "PAY.shop.test": "pay.shop.test", "a.b.shop.test": "app.test",
		"new.test": "old.test", "old.test": "app.test", "": "app.test", "managed.test": "managed.test",
	} {
		if got := r.shown(name); got != want {
			t.Errorf("%q was shown %q, want %q", name, got, want)
		}
	}
	if got := r.shown("app.test", alpnChallenge); got != "challenge" {
		t.Errorf("a challenge was shown %q", got)
	}
}

func TestOldPairStaysWhileTheNewIsBroken(t *testing.T) {
	var files config.TLS
	r := start(t, http.NotFound, func(o *Options) { files = o.Service.TLS })
	next := r.ca.Issue("next.test")
	must(t, os.Rename(next.CertFile, files.Cert))
	r.store.refresh()
	if got := r.shown("app.test"); got != "app.test" {
		t.Errorf("with half a pair, got %q", got)
	}
	_, err := LoadCertificates(&config.Config{Service: config.Service{TLS: files}})
	if err == nil || !strings.Contains(err.Error(), files.Cert) {
		t.Errorf("loading half a pair gave %v", err)
	}
	must(t, os.Rename(next.KeyFile, files.Key))
	h.Eventually(t, "the new pair", func() bool { return r.shown("app.test") == "next.test" })
}

func TestOnlyHostsWithMTLSAskForACertificate(t *testing.T) {
	route := func(host string, mtls bool) config.Route {
		return config.Route{Match: config.Match{Host: host}, Access: config.Access{MTLS: mtls}}
	}
	d := demandsOf(&config.Config{Proxy: config.Proxy{Routes: []config.Route{
		route("open.test", false), route("Vault.test:8443", true), route("*.inner.test", true),
		route("mixed.test", true), route("mixed.test", false), route("192.0.2.1", true),
	}}})
	for name, want := range map[string]tls.ClientAuthType{
		"open.test": tls.NoClientCert, "other.test": tls.NoClientCert, "inner.test": tls.NoClientCert,
		"vault.test": tls.RequireAndVerifyClientCert, "a.b.inner.test": tls.RequireAndVerifyClientCert,
		"mixed.test": tls.VerifyClientCertIfGiven, "": tls.VerifyClientCertIfGiven,
	} {
		if got := d.of(name); got != want {
			t.Errorf("%q: got %v, want %v", name, got, want)
		}
	}
}

func TestClientCertificateExpiresOnAnOpenConnection(t *testing.T) {
	ca := h.NewCA(t)
	authorities, err := readAuthorities([]string{ca.File})
	must(t, err)
	leaf := ca.Issue("client").Leaf
	chains, err := leaf.Verify(x509.VerifyOptions{Roots: ca.Pool})
	must(t, err)
	state := &tls.ConnectionState{VerifiedChains: chains}
	if !authorities.Vouch(state, time.Now()) || authorities.Vouch(state, leaf.NotAfter.Add(time.Second)) {
		t.Error("the certificate should be good until it expires, and no longer")
	}
}
