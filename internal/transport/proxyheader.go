package transport

import (
	"context"
	"net"
	"net/http"
	"net/netip"

	"github.com/pires/go-proxyproto"

	"github.com/awsutils/cwproxy/internal/exchange"
)

// sendProxyHeader names the exchange's client, and the address that it called. A request of the
// proxy's own has no client, and its header says so.
func (d *dialer) sendProxyHeader(ctx context.Context, conn net.Conn) error {
	var source, destination net.Addr
	counter := d.metrics.proxySkipped
	if x := exchange.From(ctx); x.Client.IsValid() {
		client, port := x.Client.Unmap(), uint16(0) // a forwarding header gives no port
		if client == x.Peer.Addr().Unmap() {
			port = x.Peer.Port()
		}
		source = net.TCPAddrFromAddrPort(netip.AddrPortFrom(client, port))
		destination = net.TCPAddrFromAddrPort(calledAddress(ctx, client))
		counter = d.metrics.proxySent[d.proxyVersion]
	}
	_, err := proxyproto.HeaderProxyFromAddrs(byte(d.proxyVersion), source, destination).WriteTo(conn)
	if err == nil {
		counter.Inc()
	}
	return err
}

// calledAddress returns the listener's address. A header has one family, which is the client's.
func calledAddress(ctx context.Context, client netip.Addr) netip.AddrPort {
	var called netip.AddrPort
	if local, ok := ctx.Value(http.LocalAddrContextKey).(net.Addr); ok {
		called, _ = netip.ParseAddrPort(local.String())
	}
	addr := called.Addr().Unmap()
	switch {
	case client.Is4() && !addr.Is4():
		addr = netip.IPv4Unspecified()
	case client.Is6() && !addr.Is6():
		addr = netip.IPv6Unspecified()
	}
	return netip.AddrPortFrom(addr, called.Port())
}
