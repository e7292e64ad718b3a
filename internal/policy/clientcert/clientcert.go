// Package clientcert refuses requests whose connection shows no acceptable client certificate.
//
// A handshake alone cannot guard a route: it knows only the name in SNI, while a request may name
// any host, and the connection may be older than the route or than the authorities.
package clientcert

import (
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/listener"
	"github.com/awsutils/cwproxy/internal/reply"
)

// The causes of its refusals.
const (
	Refused     exchange.Cause = "client_certificate"
	Misdirected exchange.Cause = "misdirected"
)

// Options configures the stage.
type Options struct {
	// Authorities returns the current issuers.
	Authorities func() *listener.Authorities
	// SpareClearText lets requests that did not come over TLS pass.
	SpareClearText bool
}

// New returns the stage.
func New(opts Options) exchange.Stage {
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			f := opts.check(r)
			if f == nil {
				next.ServeHTTP(w, r)
				return
			}
			// A client would go on using a connection that it made for this very host.
			if f.Cause == Misdirected && (r.ProtoMajor == 1 || r.ProtoMajor == 2 && sameName(r)) {
				w.Header().Set("Connection", "close")
			}
			reply.Fail(w, r, f)
		})
	}
}

func (o Options) check(r *http.Request) *exchange.Failure {
	if r.TLS == nil {
		if o.SpareClearText {
			return nil
		}
		return exchange.Refusal(http.StatusForbidden, Refused, errors.New("the request is in clear text"))
	}
	authorities := o.Authorities()
	switch {
	case authorities.Vouch(r.TLS, time.Now()):
		return nil
	case !authorities.Equal(listener.HandshakeOf(r).AskedFor):
		return exchange.Refusal(http.StatusMisdirectedRequest, Misdirected,
			errors.New("this connection was not asked for a certificate from the current authorities"))
	}
	return exchange.Refusal(http.StatusForbidden, Refused,
		errors.New("the client certificate is missing or has expired"))
}

func sameName(r *http.Request) bool {
	name, _, _ := strings.Cut(r.Host, ":")
	return r.TLS.ServerName == "" || strings.EqualFold(name, r.TLS.ServerName)
}
