package transport

import (
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"os"

	"github.com/awsutils/cwproxy/internal/config"
)

// Credentials say whom to trust over TLS, and what to show. The zero value trusts the system's
// authorities and shows nothing.
type Credentials struct {
	roots       *x509.CertPool
	certificate *tls.Certificate
}

// CredentialFiles holds the contents of a link's TLS files.
type CredentialFiles struct {
	link          config.Link
	ca, cert, key []byte
}

// ReadCredentials reads the files that a link names.
func ReadCredentials(link config.Link) (CredentialFiles, error) {
	var problems []error
	read := func(key, path string) []byte {
		if path == "" {
			return nil
		}
		data, err := os.ReadFile(path)
		if err != nil {
			problems = append(problems, fmt.Errorf("%s: %w", key, err))
		}
		return data
	}
	files := CredentialFiles{
		link: link,
		ca:   read("tls_ca", link.TLSCA),
		cert: read("tls_client_cert", link.TLSClientCert),
		key:  read("tls_client_key", link.TLSClientKey),
	}
	return files, errors.Join(problems...)
}

// Digest changes whenever a file's name or content does. It is empty if there are no files.
func (f CredentialFiles) Digest() string {
	names := f.link.TLSCA + "\x00" + f.link.TLSClientCert + "\x00" + f.link.TLSClientKey
	if names == "\x00\x00" {
		return ""
	}
	return fmt.Sprintf("%q %x %x %x",
		names, sha256.Sum256(f.ca), sha256.Sum256(f.cert), sha256.Sum256(f.key))
}

// Parse returns the credentials in the files.
func (f CredentialFiles) Parse() (Credentials, error) {
	var c Credentials
	if f.link.TLSCA != "" {
		if c.roots = x509.NewCertPool(); !c.roots.AppendCertsFromPEM(f.ca) {
			return c, fmt.Errorf("tls_ca: %s holds no PEM certificate", f.link.TLSCA)
		}
	}
	if f.link.TLSClientCert != "" || f.link.TLSClientKey != "" {
		pair, err := tls.X509KeyPair(f.cert, f.key)
		if err != nil {
			return c, fmt.Errorf("tls_client_cert %q with tls_client_key %q: %w",
				f.link.TLSClientCert, f.link.TLSClientKey, err)
		}
		c.certificate = &pair
	}
	return c, nil
}

func (c Credentials) tlsConfig(serverName string, check bool) *tls.Config {
	cfg := &tls.Config{
		ServerName:         serverName,
		RootCAs:            c.roots,
		InsecureSkipVerify: !check, //nolint:gosec // only if the config says so
		ClientSessionCache: tls.NewLRUClientSessionCache(1),
	}
	if c.certificate != nil { // shown even to a backend that lists other issuers
		cfg.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
			return c.certificate, nil
		}
	}
	return cfg
}
