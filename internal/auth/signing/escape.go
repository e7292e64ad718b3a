package signing

import (
	"slices"
	"strings"
)

// Field spells a value for an identity header and the payload.
func Field(value string) string { return escape(value, '|') }

// List spells groups for their header and the payload. Being last there, they may keep a "|".
func List(groups []string) string {
	for i, group := range groups {
		if escape(group, ',') != group {
			groups = slices.Clone(groups)
			for ; i < len(groups); i++ {
				groups[i] = escape(groups[i], ',')
			}
			break
		}
	}
	return strings.Join(groups, ",")
}

// escape percent-encodes the separator, control characters, and a space at either end, which a
// backend would trim. A "%" that looks like an escape is encoded too, so that no two values share
// a spelling.
func escape(s string, separator byte) string {
	const digits = "0123456789ABCDEF"
	var out []byte
	copied := 0
	for i := range len(s) {
		c := s[i]
		if c > '%' && c != separator && c != 0x7f {
			continue
		}
		_, ambiguous := escapeAt(s, i)
		if ambiguous || c < ' ' || c > '%' || c == ' ' && (i == 0 || i == len(s)-1) {
			out = append(append(out, s[copied:i]...), '%', digits[c>>4], digits[c&15])
			copied = i + 1
		}
	}
	if out == nil {
		return s
	}
	return string(out) + s[copied:]
}
