// Package transport carries a request to one backend, in the backend's protocol. A request must
// belong to an exchange, which gives its timeouts. A failed round trip is an [exchange.Failure].
package transport

import (
	"context"
	"net"
	"net/http"
	"net/url"
	"time"

	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/http1"
)

const (
	maxIdleConns    = 1024
	idleConnTimeout = 60 * time.Second
)

// A Transport reaches one backend, and keeps connections to it.
type Transport interface {
	http.RoundTripper
	// Close closes the idle connections. Exchanges under way finish.
	Close()
}

// New returns the transport for a backend.
func New(backend *url.URL, engine config.Engine) Transport {
	d := &dialer{address: backend.Host}
	if engine == config.EngineStd {
		return newStd(backend, d)
	}
	return &native{host: backend.Host, Client: http1.NewClient(http1.ClientOptions{
		Dial: d.dial, MaxIdle: maxIdleConns, IdleTimeout: idleConnTimeout,
	})}
}

// A dialer makes the connections to one backend.
type dialer struct{ address string }

func (d *dialer) dial(ctx context.Context) (net.Conn, error) {
	timed := net.Dialer{Timeout: exchange.From(ctx).Timeouts.Connect}
	conn, err := timed.DialContext(ctx, "tcp", d.address)
	if err != nil {
		return nil, connectFailure(err)
	}
	return conn, nil
}
