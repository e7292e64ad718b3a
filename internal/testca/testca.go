// Package testca issues certificates for tests.
package testca

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"
)

// A CA is a certificate authority whose files last as long as its test.
type CA struct {
	// File holds its certificate as PEM.
	File string
	// Pool trusts it alone.
	Pool *x509.CertPool

	tb   testing.TB
	root tls.Certificate
}

// A Cert is a certificate with its key, good for both servers and clients.
type Cert struct {
	tls.Certificate

	// CertFile and KeyFile hold it as PEM.
	CertFile, KeyFile string
}

// New returns a new authority.
func New(tb testing.TB) *CA {
	tb.Helper()
	ca := &CA{tb: tb, Pool: x509.NewCertPool()}
	root := ca.sign(&x509.Certificate{
		Subject: pkix.Name{CommonName: "test authority " + rand.Text()},
		IsCA:    true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign,
	})
	ca.root, ca.File = root.Certificate, root.CertFile
	ca.Pool.AddCert(root.Leaf)
	return ca
}

// Issue returns a certificate for host names and addresses. The first is also its common name.
func (ca *CA) Issue(names ...string) Cert {
	ca.tb.Helper()
	template := &x509.Certificate{
		Subject:     pkix.Name{CommonName: names[0]},
		KeyUsage:    x509.KeyUsageDigitalSignature,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
	}
	for _, name := range names {
		if ip := net.ParseIP(name); ip != nil {
			template.IPAddresses = append(template.IPAddresses, ip)
		} else {
			template.DNSNames = append(template.DNSNames, name)
		}
	}
	return ca.sign(template)
}

// ClientConfig trusts the authority, asks for serverName, and shows certs if it is asked for any.
func (ca *CA) ClientConfig(serverName string, certs ...Cert) *tls.Config {
	config := &tls.Config{RootCAs: ca.Pool, ServerName: serverName}
	if len(certs) > 0 {
		config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
			return &certs[0].Certificate, nil
		}
	}
	return config
}

// ServerConfig shows the certificate.
func (c Cert) ServerConfig() *tls.Config {
	return &tls.Config{Certificates: []tls.Certificate{c.Certificate}}
}

func (ca *CA) sign(template *x509.Certificate) Cert {
	ca.tb.Helper()
	check := func(err error) {
		if err != nil {
			ca.tb.Fatal(err)
		}
	}
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	check(err)
	template.NotBefore, template.NotAfter = time.Now().Add(-time.Hour), time.Now().Add(24*time.Hour)
	parent, signer := ca.root.Leaf, ca.root.PrivateKey
	if parent == nil {
		parent, signer = template, key
	}
	der, err := x509.CreateCertificate(rand.Reader, template, parent, key.Public(), signer)
	check(err)
	keyDER, err := x509.MarshalPKCS8PrivateKey(key)
	check(err)

	dir := ca.tb.TempDir()
	c := Cert{CertFile: filepath.Join(dir, "cert.pem"), KeyFile: filepath.Join(dir, "key.pem")}
	check(os.WriteFile(c.CertFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}), 0o600))
	check(os.WriteFile(c.KeyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER}), 0o600))
	c.Certificate, err = tls.LoadX509KeyPair(c.CertFile, c.KeyFile)
	check(err)
	return c
}
