package transport

import (
	"context"
	"net"
	"strconv"

	"github.com/awsutils/cwproxy/internal/config"
)

// ForChecks returns the transport for the backend's health checks, and a function to call after the
// last. That is t itself, unless they use another port (0 is the same), skip verification, or might
// have to queue for a connection, which would make a busy backend look dead.
func (t *Transport) ForChecks(port int, skipVerify bool) (checks *Transport, release func()) {
	backend, opts := *t.backend, t.opts
	if port == 0 && !skipVerify && opts.Connections.MaxConnections == 0 {
		return t, func() {}
	}
	if port != 0 && backend.Scheme != "unix" {
		backend.Host = net.JoinHostPort(backend.Hostname(), strconv.Itoa(port))
	}
	if port != 0 && config.IsFastCGI(&backend) { // the other port is that of a web server
		if backend.Scheme = "http"; t.Secure() {
			backend.Scheme = "https"
		}
	}
	opts.Link.TLSCheck = opts.Link.TLSCheck && !skipVerify
	checks = New(&backend, opts)
	checks.Start()
	return checks, checks.Close
}

// Secure reports whether the backend is reached over TLS.
func (t *Transport) Secure() bool { return t.dialer.tls != nil }

// Dial connects to the backend for another protocol than HTTP, with the PROXY header if the link has
// one. With useTLS, a secure backend also gets its handshake. ctx must belong to an exchange.
func (t *Transport) Dial(ctx context.Context, useTLS bool) (net.Conn, error) {
	d := &t.dialer
	if useTLS {
		return d.connect(ctx)
	}
	conn, err := d.openSocket(ctx)
	if err != nil {
		return nil, connectFailure(err)
	}
	if d.proxyVersion != 0 {
		if err := d.sendProxyHeader(ctx, conn); err != nil {
			_ = conn.Close()
			return nil, connectFailure(err)
		}
	}
	return conn, nil
}
