package config

import (
	"encoding/base64"
	"net"
	"net/mail"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Certifying holds the settings of automatic certificates.
type Certifying struct {
	// ACME, if present, gets certificates from an authority, and renews them.
	ACME *ACME `toml:"acme"`
}

// ACME says where certificates are ordered, and for which hosts.
type ACME struct {
	// AgreeToTerms accepts the authority's terms of service. It must be true.
	AgreeToTerms bool `toml:"agree_to_terms"`
	// Email is where the authority can reach the account's owner.
	Email string `toml:"email" kind:"line" required:"true"`
	// DirectoryURL is the authority's ACME directory.
	DirectoryURL string `toml:"directory_url" kind:"url" default:"https://acme-v02.api.letsencrypt.org/directory"`
	// DirectoryCA is a PEM file of the roots to trust for the directory, in place of the system's.
	DirectoryCA string `toml:"directory_ca" kind:"path"`
	// Hostnames get a certificate each, unless a file is for them. The default is the public names
	// among the hosts of the routes and the service.
	Hostnames []string `toml:"hostnames" kind:"host_pattern"`
	// Challenges are the ways to prove control of a name, "tls-alpn-01" and "http-01", in the order
	// to try them. The default is both, as far as there is a listener for them.
	Challenges []string `toml:"challenges" kind:"line"`
	// CheckInterval is how often the certificates are looked at for renewal.
	CheckInterval time.Duration `toml:"check_interval" default:"10m"`
	// EABKeyID names an account that the authority already has, if it asks for that binding.
	EABKeyID string `toml:"eab_key_id" kind:"line"`
	// EABKey is that account's MAC key, in base64url.
	EABKey string `toml:"eab_key" secret:"true" kind:"line"`
}

// The ACME challenges.
const (
	ChallengeHTTP = "http-01"
	ChallengeALPN = "tls-alpn-01"
)

func (a *ACME) check(c *checker) {
	if !a.AgreeToTerms {
		c.fail(&a.AgreeToTerms, "read the authority's terms of service, and set this to true to accept them")
	}
	if address, err := mail.ParseAddress(a.Email); a.Email != "" && (err != nil || address.Address != a.Email) {
		c.fail(&a.Email, "want an address such as ops@example.com")
	}
	if strings.HasPrefix(a.DirectoryURL, "http:") {
		c.fail(&a.DirectoryURL, "want an https URL; for a private authority, set directory_ca too")
	}
	if a.CheckInterval < time.Second || a.CheckInterval > time.Hour {
		c.fail(&a.CheckInterval, "want from 1s to 1h")
	}
	if (a.EABKeyID == "") != (a.EABKey == "") {
		c.fail(&a.EABKeyID, "set both eab_key_id and eab_key, or neither")
	} else if _, err := base64.RawURLEncoding.DecodeString(strings.TrimRight(a.EABKey, "=")); err != nil {
		c.fail(&a.EABKey, "want base64url, as the authority gave it")
	}
	for _, host := range a.Hostnames {
		if !isDNSName(bareHost(host)) {
			c.fail(&a.Hostnames, "%q cannot be ordered; give a wildcard or an address a certificate file", host)
		}
	}
	if len(c.cfg.ACMEHosts()) == 0 {
		c.warn(a, "no route has a public host name, so nothing is ordered; name one, or set hostnames")
	}
	a.checkChallenges(c)
}

func (a *ACME) checkChallenges(c *checker) {
	listeners := c.cfg.Service.AllListeners()
	if !slices.ContainsFunc(listeners, func(l Listener) bool { return l.TLS }) {
		c.fail(a, "certificates need a TLS listener; set listen_tls in [service]")
	}
	plain := slices.ContainsFunc(listeners, func(l Listener) bool { return !l.TLS && !l.H2COnly })
	for _, challenge := range a.Challenges {
		if challenge != ChallengeHTTP && challenge != ChallengeALPN {
			c.fail(&a.Challenges, "want %q or %q, not %q", ChallengeALPN, ChallengeHTTP, challenge)
		} else if challenge == ChallengeHTTP && !plain {
			c.fail(&a.Challenges, "http-01 needs a listener without TLS; set listen in [service]")
		}
	}
}

// ACMEHosts returns the names that want an automatic certificate if no file is for them.
func (cfg *Config) ACMEHosts() []string {
	if cfg.ACME == nil {
		return nil
	}
	if len(cfg.ACME.Hostnames) > 0 {
		return bareHosts(cfg.ACME.Hostnames)
	}
	return slices.DeleteFunc(cfg.servedHosts(), func(name string) bool {
		dot := strings.LastIndexByte(name, '.')
		return dot < 0 || !isDNSName(name) ||
			slices.Contains([]string{".localhost", ".local", ".internal", ".arpa"}, name[dot:])
	})
}

// Redirecting sends clear-text clients to HTTPS.
type Redirecting struct {
	// HTTPSRedirect answers a clear-text request for a configured host with 308 and its https URL.
	HTTPSRedirect bool `toml:"https_redirect"`
}

func (r *Redirecting) check(c *checker) {
	if !r.HTTPSRedirect {
		return
	}
	if c.cfg.Service.HTTPSPort() == 0 {
		c.fail(&r.HTTPSRedirect, "there is no port to redirect to; set listen_tls or public_port")
	}
	anyHost := slices.ContainsFunc(c.cfg.Proxy.Routes, func(r Route) bool { return r.Host == "" || r.Host == "*" })
	if anyHost && len(c.cfg.Service.AllowedHosts) == 0 {
		c.warn(&r.HTTPSRedirect, "a route without a host still serves unnamed hosts in clear text; set allowed_hosts")
	}
}

// HTTPSPort returns the port at which clients find TLS, or 0 if that is not known.
func (s *Service) HTTPSPort() int {
	if s.PublicPort != 0 {
		return s.PublicPort
	}
	for _, l := range s.AllListeners() {
		if _, text, _ := net.SplitHostPort(l.Listen); l.TLS {
			port, _ := strconv.Atoi(text) // a wrong address has been reported
			return port
		}
	}
	return 0
}

// NamedHosts returns the hosts and wildcards that the config names as its own, without ports.
func (cfg *Config) NamedHosts() []string {
	return bareHosts(slices.Concat(cfg.servedHosts(), cfg.Service.AllowedHosts, cfg.ACMEHosts()))
}

func (cfg *Config) servedHosts() []string {
	var hosts []string
	if cfg.Service.Hostname != "localhost" { // the default, which nobody named
		hosts = append(hosts, cfg.Service.Hostname)
	}
	for i := range cfg.Proxy.Routes {
		hosts = append(hosts, cfg.Proxy.Routes[i].Host)
	}
	return bareHosts(hosts)
}

// bareHosts returns each named host once, sorted.
func bareHosts(hosts []string) []string {
	var bare []string
	for _, host := range hosts {
		if host != "" && host != "*" {
			bare = append(bare, bareHost(host))
		}
	}
	slices.Sort(bare)
	return slices.Compact(bare)
}

// bareHost spells a host in lower case, with no port and no final dot.
func bareHost(host string) string {
	if colon := strings.LastIndexByte(host, ':'); colon > strings.LastIndexByte(host, ']') {
		host = host[:colon]
	}
	return strings.ToLower(strings.TrimSuffix(host, "."))
}

func isDNSName(name string) bool {
	_, err := netip.ParseAddr(name)
	return err != nil && !strings.ContainsAny(name, "*[_")
}
