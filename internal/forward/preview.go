package forward

import (
	"net/http"
	"net/netip"

	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/exchange"
)

// Preview returns the request that a route's backend would get for r, without its body, and sends
// nothing. Its RequestURI is the target, and an empty Host stands for the backend's own name. A
// request without a RemoteAddr is taken to come from this machine.
func Preview(route config.Route, r *http.Request) (*http.Request, error) {
	r = r.Clone(r.Context())
	r.ContentLength = 0
	peer, err := netip.ParseAddrPort(r.RemoteAddr)
	if err != nil {
		peer = netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), 0)
		r.RemoteAddr = peer.String()
	}
	c := new(call)
	x := &exchange.Exchange{Peer: peer, Client: peer.Addr()}
	if _, err := newForwarder(route, nil, nil).prepare(r.Context(), c, x, r); err != nil {
		return nil, err
	}
	c.out.Header = c.header.Header()
	return &c.out, nil
}
