package acme

import (
	"cmp"
	"crypto/x509"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"strings"

	"github.com/caddyserver/certmagic"
	"github.com/mholt/acmez/v3/acme"

	"github.com/awsutils/cwproxy/internal/config"
)

// A Plan says which certificates one config wants, and from whom.
type Plan struct {
	settings config.ACME
	hosts    []string       // sorted
	roots    *x509.CertPool // nil for the system's
	storage  *Storage
	identity string // of all but the hosts; orders under way start again when it changes
}

// NewPlan reads the files that settings name. hosts are in lower case.
func NewPlan(settings config.ACME, hosts []string, storage *Storage) (*Plan, error) {
	settings.Hostnames = nil
	p := &Plan{settings: settings, hosts: slices.Sorted(slices.Values(hosts)), storage: storage}
	var roots []byte
	if file := settings.DirectoryCA; file != "" {
		var err error
		if roots, err = os.ReadFile(file); err != nil {
			return nil, fmt.Errorf("acme.directory_ca: %w", err)
		}
		if p.roots = x509.NewCertPool(); !p.roots.AppendCertsFromPEM(roots) {
			return nil, fmt.Errorf("acme.directory_ca: %s holds no PEM certificate", file)
		}
	}
	p.identity = config.Fingerprint(settings, settings.EABKey, string(roots))
	return p, nil
}

func (p *Plan) has(host string) bool {
	_, found := slices.BinarySearch(p.hosts, host)
	return found
}

// configure spells the plan for certmagic. Without listeners it is good only for loading.
func (p *Plan) configure(cache *certmagic.Cache, listeners *Listeners, log *slog.Logger) *certmagic.Config {
	magic := certmagic.New(cache, certmagic.Config{
		Storage: p.storage, Logger: libraryLog(log),
		OCSP: certmagic.OCSPConfig{DisableStapling: true}, // it would call a host that no config names
	})
	challenges := p.settings.Challenges
	if len(challenges) == 0 {
		challenges = []string{config.ChallengeALPN, config.ChallengeHTTP}
	}
	magic.Issuers = nil
	for _, challenge := range challenges {
		at := *cmp.Or(listeners, new(Listeners))
		if challenge == config.ChallengeALPN || listeners == nil || at.HTTP.IsValid() {
			magic.Issuers = append(magic.Issuers, p.issuer(magic, challenge, at))
		}
	}
	return magic
}

// issuer returns one that uses a single challenge. certmagic opens a port for a challenge unless it
// finds that taken, so it is pointed at the proxy's own listener.
func (p *Plan) issuer(magic *certmagic.Config, challenge string, at Listeners) *certmagic.ACMEIssuer {
	overHTTP, address := challenge == config.ChallengeHTTP, at.TLS
	if overHTTP {
		address = at.HTTP
	}
	template := certmagic.ACMEIssuer{
		CA: p.settings.DirectoryURL, Email: p.settings.Email, Agreed: p.settings.AgreeToTerms,
		TrustedRoots: p.roots, Logger: magic.Logger,
		DisableHTTPChallenge: !overHTTP, DisableTLSALPNChallenge: overHTTP,
		ListenHost:  address.Addr().Unmap().String(),
		AltHTTPPort: int(address.Port()), AltTLSALPNPort: int(address.Port()),
	}
	if id := p.settings.EABKeyID; id != "" {
		template.ExternalAccount = &acme.EAB{KeyID: id, MACKey: strings.TrimRight(p.settings.EABKey, "=")}
	}
	issuer := certmagic.NewACMEIssuer(magic, template)
	issuer.TestCA = "" // retries would go to a staging authority that the config does not name
	return issuer
}
