package http1

import (
	"net"
	"net/http"
	"net/netip"
)

// Peer returns r.RemoteAddr as an address, which is invalid if it is none. For a request as a
// [Server] has made it, that has been worked out already.
func Peer(r *http.Request) netip.AddrPort {
	if ctx, ok := r.Context().(*requestContext); ok && r.RemoteAddr == ctx.conn.remoteAddr {
		return ctx.conn.peer
	}
	peer, _ := netip.ParseAddrPort(r.RemoteAddr)
	return peer
}

// describe returns an address as [Peer] and as a request's RemoteAddr give it.
func describe(addr net.Addr) (peer netip.AddrPort, text string) {
	if tcp, ok := addr.(*net.TCPAddr); ok && tcp.AddrPort().IsValid() {
		peer = tcp.AddrPort()
		peer = netip.AddrPortFrom(peer.Addr().Unmap(), peer.Port())
		return peer, peer.String()
	}
	peer, _ = netip.ParseAddrPort(addr.String())
	return peer, addr.String()
}

// WithAddrs is [Accelerate] for a connection that stands for another, whose addresses it reports.
func WithAddrs(conn net.Conn, local, remote net.Addr) net.Conn {
	conn = Accelerate(conn)
	if s, ok := conn.(*socket); ok { // which must stay outermost to be of use
		s.Conn = &relayedConn{s.Conn, local, remote}
		return s
	}
	return &relayedConn{conn, local, remote}
}

type relayedConn struct {
	net.Conn
	local, remote net.Addr
}

func (c *relayedConn) NetConn() net.Conn    { return c.Conn }
func (c *relayedConn) LocalAddr() net.Addr  { return c.local }
func (c *relayedConn) RemoteAddr() net.Addr { return c.remote }
