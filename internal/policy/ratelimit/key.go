package ratelimit

import (
	"crypto/sha256"
	"encoding/binary"
	"net/netip"
)

// A Key names a bucket. It is the same in every process, so that counts can be exchanged.
type Key uint64

// AddressKey returns the key of a client's address. IPv6 counts by /64, as one client has all of it.
func AddressKey(addr netip.Addr) Key {
	bytes := addr.As16()
	if addr.Unmap().Is4() {
		return Key(binary.BigEndian.Uint64(bytes[8:])) // as a /64, this lies in the reserved ::/16
	}
	return Key(binary.BigEndian.Uint64(bytes[:8]))
}

// NameKey returns the key of a name, such as a user's. The hash is a strong one so that nobody can
// choose a name that drains another's bucket.
func NameKey(name string) Key {
	var room [128]byte // keeps usual names off the heap
	sum := sha256.Sum256(append(room[:0], name...))
	return Key(binary.BigEndian.Uint64(sum[:]))
}
