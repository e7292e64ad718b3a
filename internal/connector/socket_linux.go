package connector

import (
	"cmp"
	"context"
	"net"
	"syscall"
)

// connectBeside returns a socket on shared's own port that takes the packets from remote to local.
// The port is open to such a second binding only during the call.
func connectBeside(shared *net.UDPConn, local, remote net.Addr) (*net.UDPConn, error) {
	raw, err := shared.SyscallConn()
	if err == nil {
		err = reuseAddress(raw, 1)
	}
	if err != nil {
		return nil, err
	}
	defer reuseAddress(raw, 0) //nolint:errcheck // it has just worked
	dialer := net.Dialer{LocalAddr: local, Control: func(_, _ string, raw syscall.RawConn) error {
		return reuseAddress(raw, 1)
	}}
	conn, err := dialer.DialContext(context.Background(), "udp", remote.String())
	if err != nil {
		return nil, err
	}
	return conn.(*net.UDPConn), nil
}

func reuseAddress(raw syscall.RawConn, value int) (err error) {
	closed := raw.Control(func(fd uintptr) {
		err = syscall.SetsockoptInt(int(fd), syscall.SOL_SOCKET, syscall.SO_REUSEADDR, value)
	})
	return cmp.Or(closed, err)
}
