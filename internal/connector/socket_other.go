//go:build !linux

package connector

import (
	"errors"
	"net"
)

func connectBeside(*net.UDPConn, net.Addr, net.Addr) (*net.UDPConn, error) {
	return nil, errors.ErrUnsupported
}
