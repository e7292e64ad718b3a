// Package pool spreads requests over backends that can stand in for each other.
package pool

import (
	"net/http"
	"sync/atomic"

	"github.com/awsutils/cwproxy/internal/exchange"
)

// A Pool gives requests to its backends in turn.
type Pool struct {
	backends []http.RoundTripper
	turns    atomic.Uint64
}

// New returns a pool of one or more backends.
func New(backends []http.RoundTripper) *Pool { return &Pool{backends: backends} }

// RoundTrip implements [http.RoundTripper]. A request of which a backend got nothing goes to the
// next, whatever its method, until each has been tried once.
func (p *Pool) RoundTrip(req *http.Request) (*http.Response, error) {
	size := uint64(len(p.backends))
	turn := p.turns.Add(1) - 1
	for tried := uint64(1); ; tried++ {
		res, err := p.backends[turn%size].RoundTrip(req)
		if err == nil || tried == size || !exchange.AsFailure(err).Unsent || req.Context().Err() != nil {
			return res, err
		}
		// The stand-in uses up its own turn, or it would get the dead backend's share as well.
		turn++
		p.turns.Add(1)
	}
}
