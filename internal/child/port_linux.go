package child

import (
	"bufio"
	"context"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/netip"
	"os"
	"strconv"
	"strings"
)

// recheckEvery is short because a check costs one system call.
const recheckEvery = pollEvery

func (p Port) surelyOpen() bool {
	target, _ := os.Readlink(p.link)
	return target == p.target
}

// listening returns the processes' listening sockets in the proxy's network namespace.
func listening(_ context.Context, pids []int) ([]Port, error) {
	var sockets []Port
	denied := checkProc()
	for _, pid := range pids {
		dir := fmt.Sprintf("/proc/%d/fd/", pid)
		descriptors, err := os.ReadDir(dir)
		if errors.Is(err, fs.ErrPermission) {
			denied = err
		}
		for _, fd := range descriptors {
			link := dir + fd.Name()
			if target, _ := os.Readlink(link); strings.HasPrefix(target, "socket:") {
				sockets = append(sockets, Port{pid: pid, link: link, target: target})
			}
		}
	}
	if len(sockets) == 0 {
		return nil, denied
	}

	bound := map[string]netip.AddrPort{}
	for _, name := range []string{"/proc/net/tcp", "/proc/net/tcp6"} {
		table, err := os.Open(name) //nolint:gosec // one of two constants
		if errors.Is(err, fs.ErrNotExist) {
			continue // the kernel has no IPv6
		} else if err != nil {
			return nil, err
		}
		readListeners(table, bound)
		_ = table.Close()
	}
	var ports []Port
	for _, socket := range sockets {
		if socket.bound = bound[socket.target]; socket.bound.IsValid() {
			ports = append(ports, socket)
		}
	}
	if len(ports) == 0 {
		return nil, denied
	}
	return ports, nil
}

// readListeners adds the listening sockets of a /proc/net/tcp table, keyed as descriptors name them.
func readListeners(table io.Reader, bound map[string]netip.AddrPort) {
	const local, state, inode, listen = 1, 3, 9, "0A"
	for rows := bufio.NewScanner(table); rows.Scan(); {
		if row := strings.Fields(rows.Text()); len(row) > inode && row[state] == listen {
			bound["socket:["+row[inode]+"]"] = parseKernelAddr(row[local])
		}
	}
}

// parseKernelAddr reads an address such as 0100007F:1F90, whose host is in native 32-bit words.
// The result is invalid if the text is.
func parseKernelAddr(text string) netip.AddrPort {
	hostText, portText, _ := strings.Cut(text, ":")
	host, hostErr := hex.DecodeString(hostText)
	port, portErr := strconv.ParseUint(portText, 16, 16)
	if hostErr != nil || portErr != nil {
		return netip.AddrPort{}
	}
	for word := host; len(word) >= 4; word = word[4:] {
		binary.NativeEndian.PutUint32(word, binary.BigEndian.Uint32(word))
	}
	addr, _ := netip.AddrFromSlice(host)
	return netip.AddrPortFrom(addr.Unmap(), uint16(port))
}
