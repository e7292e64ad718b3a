package harness

import (
	"regexp"
	"testing"

	"github.com/awsutils/cwproxy/internal/testca"
)

type (
	// A CA is a certificate authority for one test.
	CA = testca.CA
	// A Cert is a certificate that it issued, with its key.
	Cert = testca.Cert
)

// NewCA returns a new certificate authority.
func NewCA(tb testing.TB) *CA {
	tb.Helper()
	return testca.New(tb)
}

var listeningTLS = regexp.MustCompile(`msg=listening addr=(\S+) protocols="?https`)

// TLSAddr waits for the proxy's first TLS listener, and returns its host and port. HTTP/3 is on
// the same port, so the config may say "127.0.0.1:0".
func (p *Proxy) TLSAddr() string {
	p.tb.Helper()
	Eventually(p.tb, "the proxy to listen for TLS", func() bool {
		return listeningTLS.MatchString(p.Stderr())
	})
	return listeningTLS.FindStringSubmatch(p.Stderr())[1]
}
