package connector

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/awsutils/cwproxy/internal/config"
)

const dialTimeout = 30 * time.Second

var errDenied = errors.New("the connector's allow list does not permit it")

var (
	// offLimits are the clouds' metadata services outside the link-local ranges, and "this network".
	offLimits = []netip.Prefix{
		netip.MustParsePrefix("0.0.0.0/8"),
		netip.MustParsePrefix("100.100.100.200/32"),     // Alibaba
		netip.MustParsePrefix("168.63.129.16/32"),       // Azure
		netip.MustParsePrefix("192.0.0.192/32"),         // Oracle
		netip.MustParsePrefix("fd00:c1::a9fe:a9fe/128"), // Oracle
		netip.MustParsePrefix("fd00:ec2::/32"),          // AWS
		netip.MustParsePrefix("fd20:ce::254/128"),       // Google
		netip.MustParsePrefix("fd00:42::42/128"),        // Scaleway
		netip.MustParsePrefix("fd00:a9fe:a9fe::1/128"),  // Akamai
	}
	// carriers are the IPv6 ranges that lead to an IPv4 address, with the byte at which that begins.
	carriers = map[netip.Prefix]int{
		netip.MustParsePrefix("::/96"):           12, // IPv4-compatible
		netip.MustParsePrefix("::ffff:0:0:0/96"): 12, // IPv4-translated
		netip.MustParsePrefix("64:ff9b::/96"):    12, // NAT64
		netip.MustParsePrefix("64:ff9b:1::/48"):  12, // local NAT64
		netip.MustParsePrefix("2002::/16"):       2,  // 6to4
	}
)

// forbidden reports whether addr is never dialed, whatever the config says.
func forbidden(addr netip.Addr) bool {
	if addr = addr.Unmap().WithZone(""); addr.IsLoopback() {
		return false
	}
	for carrier, at := range carriers {
		if carrier.Contains(addr) {
			return forbidden(netip.AddrFrom4([4]byte(addr.AsSlice()[at:])))
		}
	}
	return !addr.IsGlobalUnicast() ||
		slices.ContainsFunc(offLimits, func(p netip.Prefix) bool { return p.Contains(addr) })
}

// An allowList is all that an agent may dial.
type allowList []config.Destination

// permits reports whether to may be dialed, which is where name was found to be. A listed name does
// not lead to the agent's own host, which whoever answers for the name could otherwise reach.
func (list allowList) permits(name string, to netip.AddrPort) bool {
	addr := to.Addr().Unmap()
	return !forbidden(addr) && slices.ContainsFunc(list, func(d config.Destination) bool {
		return hasPort(d, to.Port()) &&
			(d.Subnet.Contains(addr) || hasName(d, name) && (!addr.IsLoopback() || name == "localhost"))
	})
}

func hasPort(d config.Destination, port uint16) bool { return d.First <= port && port <= d.Last }

func hasName(d config.Destination, name string) bool {
	if suffix, wild := strings.CutPrefix(d.Name, "*"); wild {
		return strings.HasSuffix(name, suffix)
	}
	return d.Name != "" && d.Name == name
}

// A network is what an agent uses of its site's.
type network struct {
	resolve func(ctx context.Context, network, host string) ([]netip.Addr, error)
	dial    func(ctx context.Context, network, address string) (net.Conn, error)
}

// A backend is a connection, with what it was permitted as.
type backend struct {
	net.Conn
	name string // empty if the target was an address
	addr netip.AddrPort
}

// connect dials the permitted addresses of target in turn. What is dialed is the very address that
// was checked, so no second look-up can swap it.
func (n network) connect(ctx context.Context, list allowList, target string) (*backend, error) {
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	name, addrs, err := n.permitted(ctx, list, target)
	for i, addr := range addrs {
		share, cancel := ctx, func() {}
		if i < len(addrs)-1 { // one address that hangs must not use up the node's patience
			share, cancel = context.WithTimeout(ctx, 2*time.Second)
		}
		var conn net.Conn
		conn, err = n.dial(share, "tcp", addr.String())
		if cancel(); err == nil {
			return &backend{conn, name, addr}, nil
		}
	}
	return nil, err
}

// permitted returns at least one address, or an error.
func (n network) permitted(
	ctx context.Context, list allowList, target string,
) (name string, permitted []netip.AddrPort, err error) {
	denied := fmt.Errorf("%s: %w", target, errDenied)
	host, portText, _ := net.SplitHostPort(target) // a wrong target yields no port
	port, err := strconv.ParseUint(portText, 10, 16)
	if err != nil {
		return "", nil, denied
	}
	literal, err := netip.ParseAddr(host)
	addrs := []netip.Addr{literal}
	if err != nil {
		name = strings.ToLower(strings.TrimSuffix(host, "."))
		if !slices.ContainsFunc(list, func(d config.Destination) bool {
			return hasPort(d, uint16(port)) && (d.Subnet.IsValid() || hasName(d, name))
		}) {
			return "", nil, denied
		}
		if addrs, err = n.resolve(ctx, "ip", host); err != nil {
			return "", nil, err
		}
	}
	for _, addr := range addrs {
		if to := netip.AddrPortFrom(addr.Unmap(), uint16(port)); list.permits(name, to) {
			permitted = append(permitted, to)
		}
	}
	if permitted == nil {
		return "", nil, denied
	}
	return name, permitted, nil
}
