package ctl

import (
	"crypto/tls"
	"fmt"
	"net"
	"net/http"
	"strings"
	"time"
)

type netTCPCommand struct {
	Target string `arg:"" name:"host:port" help:"Where to connect."`
	TLS    bool   `name:"tls" help:"Also make a TLS handshake, and verify the certificate."`
}

func (c netTCPCommand) Run(s *session) error {
	start := time.Now()
	dial := new(net.Dialer).DialContext
	if c.TLS {
		dial = new(tls.Dialer).DialContext
	}
	conn, err := dial(s.ctx, "tcp", c.Target)
	if err != nil {
		return err
	}
	defer conn.Close()
	return s.printValue(struct {
		Connected string  `json:"connected"`
		Time      float64 `json:"time_ms"`
	}{conn.RemoteAddr().String(), millisecondsSince(start)})
}

type netHTTPCommand struct {
	URL      string `arg:"" name:"url" help:"What to GET. A redirect is shown, not followed."`
	Host     string `help:"The Host header, in place of the URL's."`
	Insecure bool   `help:"Accept any certificate."`
}

type httpResult struct {
	Status      int       `json:"status"`
	Protocol    string    `json:"protocol"`
	Time        float64   `json:"time_ms"`
	ContentType string    `json:"content_type,omitempty"`
	Location    string    `json:"location,omitempty"`
	TLS         string    `json:"tls,omitempty"`
	Expires     time.Time `json:"certificate_expires,omitzero"`
}

func (c netHTTPCommand) Run(s *session) error {
	if !strings.Contains(c.URL, "://") {
		c.URL = "http://" + c.URL
	}
	req, err := http.NewRequestWithContext(s.ctx, http.MethodGet, c.URL, nil)
	if err != nil {
		return err
	}
	req.Host = c.Host
	transport := &http.Transport{
		DisableKeepAlives: true, ForceAttemptHTTP2: true,
		TLSClientConfig: &tls.Config{InsecureSkipVerify: c.Insecure}, //nolint:gosec // the user's choice
	}
	start := time.Now()
	resp, err := transport.RoundTrip(req)
	if err != nil {
		return fmt.Errorf("GET %s: %w", req.URL.Redacted(), err)
	}
	defer resp.Body.Close()
	result := httpResult{
		Status: resp.StatusCode, Protocol: resp.Proto, Time: millisecondsSince(start),
		ContentType: resp.Header.Get("Content-Type"), Location: resp.Header.Get("Location"),
	}
	if state := resp.TLS; state != nil {
		result.TLS, result.Expires = tls.VersionName(state.Version), state.PeerCertificates[0].NotAfter
	}
	if err := s.printValue(result); err != nil {
		return err
	}
	if resp.StatusCode >= http.StatusBadRequest {
		return fmt.Errorf("the answer is %s", resp.Status)
	}
	return nil
}

func millisecondsSince(t time.Time) float64 { return float64(time.Since(t).Microseconds()) / 1000 }
