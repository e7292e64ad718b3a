// Package firewall is the stage that allows or denies requests by their client's network and their
// host, before any route is chosen.
package firewall

import (
	"errors"
	"fmt"
	"net/http"
	"net/netip"

	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/policy/subnet"
	"github.com/awsutils/cwproxy/internal/reply"
	"github.com/awsutils/cwproxy/internal/route"
	"github.com/awsutils/cwproxy/internal/telemetry/metrics"
)

// Denied is the cause of a refusal.
const Denied exchange.Cause = "firewall_denied"

var (
	errNoAddress = denial(errors.New("the client's address is unknown"))
	errOddHost   = denial(errors.New("the host is malformed, so no rule can judge it"))
	errDefault   = denial(errors.New("no rule allows the request"))
)

func denial(err error) *exchange.Failure { return exchange.Refusal(http.StatusForbidden, Denied, err) }

type rule struct {
	networks []netip.Prefix
	atHost   func(*http.Request) bool // nil for every host
	verdict  *exchange.Failure        // nil allows
}

type firewall struct {
	rules     []rule
	otherwise *exchange.Failure
	soundHost func(*http.Request) bool
}

// New returns the stage. It counts its refusals in denied, which may be nil.
func New(settings config.Firewall, denied *metrics.Counter) (exchange.Stage, error) {
	f, err := compile(settings)
	if err != nil {
		return nil, err
	}
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if refusal := f.judge(r, exchange.Of(r).Client); refusal != nil {
				denied.Inc()
				reply.Fail(w, r, refusal)
				return
			}
			next.ServeHTTP(w, r)
		})
	}, nil
}

func compile(settings config.Firewall) (f *firewall, err error) {
	f = &firewall{rules: make([]rule, len(settings.Rules))}
	if settings.Default == config.FirewallDeny {
		f.otherwise = errDefault
	}
	for i, s := range settings.Rules {
		r := &f.rules[i]
		r.networks = s.Networks
		if s.Action != config.FirewallAllow {
			r.verdict = denial(fmt.Errorf("rule %d denies the request", i+1))
		}
		if len(s.Hosts) > 0 {
			if r.atHost, err = route.Hosts(s.Hosts); err != nil {
				return nil, fmt.Errorf("rule %d: %w", i+1, err)
			}
		}
	}
	// "*" takes every host that parses, and a name beside it makes the test parse.
	f.soundHost, err = route.Hosts([]string{"*", "localhost"})
	return f, err
}

// judge returns the verdict of the first rule that matches. Nil allows the request.
func (f *firewall) judge(r *http.Request, client netip.Addr) *exchange.Failure {
	if !client.IsValid() {
		return errNoAddress
	}
	for _, rule := range f.rules {
		switch {
		case len(rule.networks) > 0 && !subnet.Contain(rule.networks, client):
		case rule.atHost == nil || rule.atHost(r):
			return rule.verdict
		case !f.soundHost(r): // a backend might read it as the rule's host
			return errOddHost
		}
	}
	return f.otherwise
}
