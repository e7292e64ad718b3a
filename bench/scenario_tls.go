package main

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"time"
)

// pairFile holds the certificate and key of every contender, in the directory above each one's own.
const pairFile = "tls.pem"

// tlsScenario measures HTTP/1.1 over TLS, on connections that stay open.
func tlsScenario() scenario {
	return scenario{
		name:       "tls",
		title:      "64 TLS 1.3 connections, HTTP/1.1, an 80-byte JSON answer, no log",
		contenders: tlsContenders(),
		baseline:   "nginx",
		metrics:    requestMetrics(),
		targets: []target{
			{contender: "cwproxy", metric: cpuPerRequest(), atMost: 1.10, against: "nginx"},
		},
		origins: apiOriginWithPair,
		before:  checkTLS,
		load: func(ctx context.Context, t *trial, d time.Duration) (work, error) {
			return t.wrk(ctx, d, "https://"+t.addr+apiPath, browserHeaders()...)
		},
	}
}

// http2Scenario measures HTTP/2 over TLS, with HTTP/1.1 to the origin.
func http2Scenario() scenario {
	s := tlsScenario()
	s.name, s.title = "http2", "16 TLS 1.3 connections of 4 HTTP/2 streams, an 80-byte JSON answer, no log"
	s.baseline = "caddy"
	s.targets = []target{{contender: "cwproxy", metric: cpuPerRequest(), atMost: 0.6, against: "caddy"}}
	s.load = func(ctx context.Context, t *trial, d time.Duration) (work, error) {
		return t.h2load(ctx, d, "https://"+t.addr+apiPath, browserHeaders()...)
	}
	return s
}

// tlsContenders all use one cipher, which Go prefers.
func tlsContenders() []contender {
	const pair, cipher = "../" + pairFile, "TLS_AES_128_GCM_SHA256"
	return []contender{
		gateway("cwproxy", `[service]
listen_tls = "${LISTEN}"
tls_cert = "`+pair+`"
tls_key = "`+pair+`"
[telemetry]
traffic_log = "off"
[[proxy.mapping]]
service = "http://${ORIGIN}"
rewrite_host = false
`),
		nginx(nginxOptions{listen: "ssl http2", server: "ssl_protocols TLSv1.3; " +
			"ssl_conf_command Ciphersuites " + cipher + "; " +
			"ssl_certificate " + pair + "; ssl_certificate_key " + pair + ";"}),
		haproxy(haproxyOptions{bind: "ssl crt " + pair + " alpn h2,http/1.1 ciphersuites " + cipher}),
		caddy(caddyOptions{site: "tls " + pair + " " + pair}),
	}
}

// apiOriginWithPair is apiOrigin, and also writes a self-signed pair for the loopback address.
func apiOriginWithPair(ctx context.Context, l *lab) ([]string, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: "bench"}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(24 * time.Hour),
	}
	cert, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return nil, err
	}
	private, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return nil, err
	}
	text := append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert}),
		pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private})...)
	if err := os.WriteFile(filepath.Join(l.root, pairFile), text, 0o600); err != nil {
		return nil, err
	}
	return apiOrigin(ctx, l)
}

// checkTLS checks that the origin's answer comes through, over TLS 1.3 and the agreed cipher.
func checkTLS(ctx context.Context, t *trial) error {
	pair, err := os.ReadFile(filepath.Join(t.root, pairFile))
	if err != nil {
		return err
	}
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(pair)
	client := &http.Client{
		Timeout: startTimeout, Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}},
	}
	defer client.CloseIdleConnections()
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, "https://"+t.addr+apiPath, nil)
	if err != nil {
		return err
	}
	resp, err := client.Do(req)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	answer, err := io.ReadAll(resp.Body)
	if err == nil && (string(answer) != apiAnswer || resp.TLS.CipherSuite != tls.TLS_AES_128_GCM_SHA256) {
		err = fmt.Errorf("got %q over %s", answer, tls.CipherSuiteName(resp.TLS.CipherSuite))
	}
	return err
}
