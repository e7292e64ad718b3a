package child

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"os/exec"
	"slices"
	"strconv"
	"strings"
)

// listening returns the processes' listening sockets. Without cgo, only lsof can tell.
func listening(ctx context.Context, pids []int) ([]Port, error) {
	if len(pids) == 0 {
		return nil, nil
	}
	list := make([]string, len(pids))
	for i, pid := range pids {
		list[i] = strconv.Itoa(pid)
	}
	out, err := exec.CommandContext(ctx, "/usr/sbin/lsof", //nolint:gosec // numbers only
		"-nPw", "-a", "-iTCP", "-sTCP:LISTEN", "-Fptn", "-p", strings.Join(list, ",")).Output()
	if exit, ok := errors.AsType[*exec.ExitError](err); ok && exit.ExitCode() == 1 {
		err = nil // one of the processes has no such socket
	}
	ports := parseLsof(string(out))
	slices.SortStableFunc(ports, func(a, b Port) int {
		return slices.Index(pids, a.pid) - slices.Index(pids, b.pid)
	})
	return ports, err
}

// parseLsof reads one field a line: p opens a process, t gives a socket's type and n its address.
func parseLsof(out string) []Port {
	var ports []Port
	pid, wildcard := 0, ""
	for field := range strings.FieldsSeq(out) {
		switch value := field[1:]; {
		case field[0] == 'p':
			pid, _ = strconv.Atoi(value)
		case field == "tIPv4":
			wildcard = "0.0.0.0"
		case field == "tIPv6":
			wildcard = "::"
		case field[0] == 'n':
			if port, ok := strings.CutPrefix(value, "*:"); ok {
				value = net.JoinHostPort(wildcard, port)
			}
			if bound, err := netip.ParseAddrPort(value); err == nil {
				ports = append(ports, Port{bound: bound, pid: pid})
			}
		}
	}
	return ports
}
