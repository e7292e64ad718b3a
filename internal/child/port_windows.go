package child

import (
	"context"
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"unsafe"

	"golang.org/x/sys/windows"
)

var getExtendedTCPTable = windows.NewLazySystemDLL("iphlpapi.dll").NewProc("GetExtendedTcpTable")

// A rowLayout gives the offsets in a MIB_TCPROW_OWNER_PID or a MIB_TCP6ROW_OWNER_PID.
type rowLayout struct {
	family                         uintptr
	size, addr, addrEnd, port, pid int
}

// listening returns the processes' listening sockets.
func listening(_ context.Context, pids []int) ([]Port, error) {
	var ports []Port
	for _, at := range []rowLayout{
		{family: windows.AF_INET, size: 24, addr: 4, addrEnd: 8, port: 8, pid: 20},
		{family: windows.AF_INET6, size: 56, addr: 0, addrEnd: 16, port: 20, pid: 52},
	} {
		table, err := listenerTable(at.family)
		if err != nil && at.family == windows.AF_INET { // IPv6 may be missing
			return nil, err
		} else if err != nil {
			continue
		}
		count := int(binary.LittleEndian.Uint32(table))
		for row := range slices.Chunk(table[4:4+count*at.size], at.size) {
			if pid := int(binary.LittleEndian.Uint32(row[at.pid:])); slices.Contains(pids, pid) {
				addr, _ := netip.AddrFromSlice(row[at.addr:at.addrEnd])
				bound := netip.AddrPortFrom(addr.Unmap(), binary.BigEndian.Uint16(row[at.port:]))
				ports = append(ports, Port{bound: bound, pid: pid})
			}
		}
	}
	return ports, nil
}

// listenerTable returns a count of rows, followed by the rows.
func listenerTable(family uintptr) ([]byte, error) {
	const ownerPIDListener = 3 // TCP_TABLE_OWNER_PID_LISTENER
	for size := uint32(4096); ; {
		table := make([]byte, size)
		status, _, _ := getExtendedTCPTable.Call(uintptr(unsafe.Pointer(&table[0])),
			uintptr(unsafe.Pointer(&size)), 0, family, ownerPIDListener, 0)
		switch err := windows.Errno(status); err {
		case windows.ERROR_SUCCESS:
			return table, nil
		case windows.ERROR_INSUFFICIENT_BUFFER: // size now says how much it takes
		default:
			return nil, fmt.Errorf("GetExtendedTcpTable: %w", err)
		}
	}
}
