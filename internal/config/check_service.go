package config

import (
	"cmp"
	"net"
	"slices"
	"strconv"
)

func (cfg *Config) check(c *checker) {
	c.pools = make(map[string]int, len(cfg.Proxy.Pools))
	for i := range cfg.Proxy.Pools {
		name := &cfg.Proxy.Pools[i].Name
		if first, taken := c.pools[*name]; taken {
			c.fail(name, "line %d has the same name; change one", c.line(&cfg.Proxy.Pools[first].Name))
		} else {
			c.pools[*name] = i
		}
	}
}

func (a *Admin) check(c *checker) {
	if a.Enabled && a.APIKey == "" && (c.given(&a.Listen) || c.given(&a.Enabled) || c.given(&a.APIKey)) {
		c.fail(&a.APIKey, "the admin API needs an api_key that is not empty; set one, or set enabled to false")
	}
	for _, l := range c.cfg.Service.AllListeners() {
		if a.On() && overlap(a.Listen, l.Listen) {
			c.fail(&a.Listen, "clients are accepted on %s; give the admin API another port", l.Listen)
		}
	}
}

func (s *Service) check(c *checker) {
	var addresses []*string
	for _, address := range []*string{&s.Listen, &s.ListenTLS} {
		if *address != "" {
			addresses = append(addresses, address)
		}
	}
	for i := range s.Listeners {
		addresses = append(addresses, &s.Listeners[i].Listen)
	}
	const maxListeners = 256
	if len(addresses) > maxListeners {
		c.fail(&s.Listeners, "want at most %d listeners", maxListeners)
		return
	}
	for i, address := range addresses {
		for _, other := range addresses[:i] {
			if overlap(*address, *other) {
				c.fail(address, "line %d listens on the same port; change one", c.line(other))
			}
		}
	}
	if s.ListenTLS != "" {
		c.needCertificate(&s.ListenTLS)
	}
	if s.ProxyProtocol && len(s.TrustedProxies) == 0 {
		c.fail(&s.ProxyProtocol, "list the peers that may send it in trusted_proxies")
	}
}

// overlap reports whether two addresses cannot both be listened on.
func overlap(a, b string) bool {
	hostA, portA, _ := net.SplitHostPort(a) // a wrong address has been reported, and yields no port
	hostB, portB, _ := net.SplitHostPort(b)
	everywhere := []string{"", "0.0.0.0", "::"}
	return portA == portB && portA != "0" && portA != "" &&
		(hostA == hostB || slices.Contains(everywhere, hostA) || slices.Contains(everywhere, hostB))
}

func (l *Listener) check(c *checker) {
	if l.TLS || l.HTTP3 {
		c.needCertificate(l)
	}
	if l.TLS && l.H2COnly {
		c.fail(&l.H2COnly, "h2c is HTTP/2 without TLS; turn off one of the two")
	}
	if l.HTTP3Port != 0 && !l.HTTP3 {
		c.fail(&l.HTTP3Port, "has no effect unless %s is true", c.say("http3", "quic_enabled"))
	}
}

// needCertificate fails field unless there is a certificate to show to clients.
func (c *checker) needCertificate(field any) {
	s := &c.cfg.Service
	found := s.Cert != "" || len(s.Certificates) > 0 || c.given(&s.Cert) && c.faulty(&s.Cert)
	found = found || c.cfg.ACME != nil
	for i := range c.cfg.Proxy.Routes {
		found = found || c.cfg.Proxy.Routes[i].Cert != ""
	}
	if !found {
		c.fail(field, "TLS needs a certificate; set %s",
			c.say("tls_cert and tls_key in [service]", `cert_path and key_path in "tls"`))
	}
}

func (t *TLS) check(c *checker) {
	c.keyPair(&t.Cert, &t.Key)
	if t.ClientCertRequired && t.ClientCA == "" {
		c.fail(&t.ClientCertRequired, "name the authorities that issue client certificates in %s",
			c.say("client_ca", "client_ca_path"))
	}
}

func (h *HTTP2) check(c *checker) {
	const leastFrame, mostFrame = 16 << 10, 16<<20 - 1 // RFC 9113, section 4.2
	if size := cmp.Or(h.MaxFrameSize, leastFrame); size < leastFrame || size > mostFrame {
		c.fail(&h.MaxFrameSize, "want from %d to %d", leastFrame, mostFrame)
	}
}

func joinAddress(host string, port int) string { return net.JoinHostPort(host, strconv.Itoa(port)) }
