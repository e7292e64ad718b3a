package config

import (
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
)

var (
	hostName = regexp.MustCompile(`^[\w-]{1,63}(\.[\w-]{1,63})*\.?$`)
	// A name whose last label is a number is a mistyped address, or a port.
	numericName = regexp.MustCompile(`(^|\.)\d+\.?$`)
)

// parseHost reads a host name or an IP address. The result has no brackets.
func parseHost(text string) (string, error) {
	bare := text
	if strings.HasPrefix(text, "[") && strings.HasSuffix(text, "]") {
		bare = text[1 : len(text)-1]
	}
	if addr, err := netip.ParseAddr(bare); err == nil {
		if zone := addr.Zone(); zone == "" || hostName.MatchString(zone) {
			return addr.String(), nil
		}
	}
	if !hostName.MatchString(text) || numericName.MatchString(text) {
		return "", errors.New("want a host name or IP address alone, with no scheme, port or path")
	}
	return strings.ToLower(text), nil
}

// portFrom parses a TCP port that is no less than least.
func portFrom(least uint64) parser[string] {
	return func(text string) (string, error) {
		port, err := strconv.ParseUint(strings.TrimPrefix(text, ":"), 10, 16)
		if err != nil || port < least {
			return "", fmt.Errorf("want a port from %d to 65535", least)
		}
		return strconv.FormatUint(port, 10), nil
	}
}

func parsePrefixes(text string) ([]netip.Prefix, error) {
	return parseEach(splitWords(text), parsePrefix)
}

// parsePrefix reads a CIDR block or a single address. IPv4 in IPv6 form becomes plain IPv4, which
// is how clients' addresses are compared.
func parsePrefix(text string) (netip.Prefix, error) {
	prefix, err := netip.ParsePrefix(text)
	if addr, addrErr := netip.ParseAddr(text); addrErr == nil && addr.Zone() == "" {
		prefix, err = addr.Prefix(addr.BitLen())
	}
	if err != nil {
		return netip.Prefix{}, errors.New("want IP addresses or CIDR blocks, such as 10.0.0.0/8,::1")
	}
	prefix = prefix.Masked()
	if addr := prefix.Addr(); addr.Is4In6() {
		prefix = netip.PrefixFrom(addr.Unmap(), prefix.Bits()-96)
	}
	return prefix, nil
}

// reaches reports whether a connection to host arrives at a listener bound to listenHost, as far
// as can be told without asking DNS or the network. self is this host's own name.
func reaches(host, listenHost, self string) bool {
	if host == listenHost {
		return true
	}
	bound, _ := netip.ParseAddr(listenHost)
	target, _ := netip.ParseAddr(host)
	bound, target = bound.Unmap(), target.Unmap()
	if listenHost == "" || bound.IsUnspecified() {
		return isLocalhost(host) || target.IsLoopback() || strings.EqualFold(host, self)
	}
	if target.IsValid() && bound.IsValid() && !target.IsUnspecified() {
		return target == bound
	}
	return isLocalhost(host) && isLocalhost(listenHost)
}

// isLocalhost reports whether dialling host may lead to 127.0.0.1 or ::1.
func isLocalhost(host string) bool {
	switch host {
	case "localhost", "localhost.", "127.0.0.1", "::1", "0.0.0.0", "::":
		return true
	}
	return false
}
