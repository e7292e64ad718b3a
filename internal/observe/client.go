package observe

import (
	"net/http"
	"net/netip"
	"slices"
	"strings"

	"github.com/awsutils/cwproxy/internal/exchange"
)

type networks []netip.Prefix

func (n networks) contain(addr netip.Addr) bool {
	return slices.ContainsFunc(n, func(p netip.Prefix) bool { return p.Contains(addr) })
}

// locate sets the exchange's peer and client. X-Forwarded-For is read from the right, and only as
// far as trusted proxies wrote it: anyone can write what lies further left.
func (n networks) locate(x *exchange.Exchange, peer netip.AddrPort, header http.Header) {
	x.Client = plain(peer.Addr())
	x.Peer = netip.AddrPortFrom(x.Client, peer.Port())
	if x.PeerTrusted = n.contain(x.Client); !x.PeerTrusted {
		return
	}
	hops := strings.Join(header["X-Forwarded-For"], ",")
	for hops != "" && n.contain(x.Client) {
		comma := strings.LastIndexByte(hops, ',')
		// A hop that is no address, such as "unknown", leaves the client unknown. Falling back to
		// the proxy's address would lend the client the proxy's standing.
		x.Client = parseHop(strings.TrimSpace(hops[comma+1:]))
		hops = hops[:max(comma, 0)]
	}
}

// parseHop reads an address, with the port or brackets that some load balancers add.
func parseHop(hop string) netip.Addr {
	if withPort, err := netip.ParseAddrPort(hop); err == nil {
		return plain(withPort.Addr())
	}
	addr, _ := netip.ParseAddr(strings.Trim(hop, "[]"))
	return plain(addr)
}

// plain gives an address the one form that prefixes match.
func plain(addr netip.Addr) netip.Addr { return addr.Unmap().WithZone("") }
