// Package mask hides the values of secret names in URLs, cookies and bodies. Its functions return
// their input, without allocating, when it holds no secret. In doubt they hide too much.
package mask

import (
	"math"
	"strings"
)

// Hidden stands in for a masked value, and Quoted is the same as a JSON string.
const (
	Hidden = "[REDACTED]"
	Quoted = `"` + Hidden + `"`
)

// Names is an immutable set of secret names. Case does not matter, and "_" equals "-".
type Names struct {
	names             []string // lower case, with "-" for "_"
	lengths           uint64   // a bit for each length, which turns most names away at once
	shortest, longest int
}

// New returns the names that are always secret, and the extra ones.
func New(extra []string) *Names {
	n := &Names{shortest: math.MaxInt}
	for _, name := range append([]string{"Authorization", "Proxy-Authorization", "X-API-Key"}, extra...) {
		if name == "" {
			continue
		}
		n.names = append(n.names, strings.ReplaceAll(strings.ToLower(name), "_", "-"))
		n.lengths |= 1 << (len(name) % 64)
		n.shortest, n.longest = min(n.shortest, len(name)), max(n.longest, len(name))
	}
	return n
}

// Has reports whether name is secret.
func (n *Names) Has(name string) bool {
	return n.lengths&(1<<(len(name)%64)) != 0 && n.search(name)
}

func (n *Names) search(name string) bool {
	name = strings.ReplaceAll(name, "_", "-")
	for _, secret := range n.names {
		if len(secret) == len(name) && strings.EqualFold(secret, name) {
			return true
		}
	}
	return false
}

// HasField is like [Names.Has], but also looks at each part of a compound field name such as
// "user[password]", "user.password" or "@password".
func (n *Names) HasField(name string) bool {
	if len(name) < n.shortest {
		return false
	}
	start := 0
	for i := range len(name) {
		if c := name[i]; c == '.' || c == '[' || c == ']' || c == '@' || c == ':' {
			if n.Has(name[start:i]) {
				return true
			}
			start = i + 1
		}
	}
	return n.Has(name[start:]) || start > 0 && n.Has(name)
}
