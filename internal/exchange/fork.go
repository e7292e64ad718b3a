package exchange

import (
	"context"
	"slices"
	"time"
)

// Own returns the exchange for a request of the proxy's own, such as a health check. Use it as the
// request's context.
func Own(ctx context.Context, timeouts Timeouts) *Exchange {
	return &Exchange{Context: ctx, Start: time.Now(), Timeouts: timeouts}
}

// Fork returns an exchange for the same caller that another goroutine may use, beside x or after it.
// It has no client to answer. Use it as the context of a cloned request.
func (x *Exchange) Fork(ctx context.Context) *Exchange {
	return &Exchange{
		Context: ctx, Start: x.Start, Peer: x.Peer, Client: x.Client, PeerTrusted: x.PeerTrusted,
		ID: x.ID, Route: x.Route, Path: x.Path, Identity: x.Identity, Version: x.Version,
		Tried: slices.Clone(x.Tried), Retire: x.Retire, Timeouts: x.Timeouts,
	}
}
