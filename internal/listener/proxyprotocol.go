package listener

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"net/netip"
	"slices"

	"github.com/pires/go-proxyproto"

	"github.com/awsutils/cwproxy/internal/http1"
)

// readProxyHeader reads a PROXY protocol header, and returns conn with the addresses that it gives.
func readProxyHeader(conn net.Conn) (net.Conn, error) {
	raw, err := cutProxyHeader(conn)
	if err != nil {
		return nil, err
	}
	header, err := proxyproto.Read(bufio.NewReaderSize(bytes.NewReader(raw), len(raw)))
	if err != nil {
		return nil, err
	}
	remote, local, ok := header.TCPAddrs()
	if !ok || header.Command.IsLocal() { // the proxy speaks for itself, as in a health check
		return conn, nil
	}
	return http1.WithAddrs(conn, local, remote), nil
}

// cutProxyHeader reads a header and not a byte more, so that no buffer need stay before the socket.
func cutProxyHeader(r io.Reader) (raw []byte, err error) {
	const (
		signatureV2 = "\r\n\r\n\x00\r\nQUIT\n"
		fixedV2     = 16 // bytes, of which the last two give the length of the rest
		maxV1       = 107
	)
	more := func(n int) bool {
		raw = slices.Grow(raw, n)[:len(raw)+n]
		_, err = io.ReadFull(r, raw[len(raw)-n:])
		return err == nil
	}
	switch {
	case !more(len(signatureV2)):
	case string(raw) == signatureV2:
		if more(fixedV2 - len(raw)) {
			more(int(binary.BigEndian.Uint16(raw[fixedV2-2:])))
		}
	case bytes.HasPrefix(raw, []byte("PROXY ")):
		for raw[len(raw)-1] != '\n' && more(1) {
			if len(raw) > maxV1 {
				return nil, errors.New("it is too long")
			}
		}
	default:
		return nil, errors.New("the connection does not begin with one")
	}
	return raw, err
}

// addrPort returns a TCP or UDP address as networks are matched: IPv4 as such, and with no zone.
func addrPort(addr net.Addr) netip.AddrPort {
	ip, ok := addr.(interface{ AddrPort() netip.AddrPort })
	if !ok {
		return netip.AddrPort{}
	}
	return netip.AddrPortFrom(ip.AddrPort().Addr().Unmap().WithZone(""), ip.AddrPort().Port())
}

func portOf(addr net.Addr) int { return int(addrPort(addr).Port()) }
