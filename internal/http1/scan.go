package http1

import "math/bits"

// Heads are tested eight bytes at a time (BenchmarkParseRequest). A test leaves its verdict on a
// byte in that byte's high bit.
const ones, highs = 0x0101010101010101, 0x8080808080808080

// word returns the first eight bytes of s. It compiles to one load.
func word(s string) uint64 {
	_ = s[7]
	return uint64(s[0]) | uint64(s[1])<<8 | uint64(s[2])<<16 | uint64(s[3])<<24 |
		uint64(s[4])<<32 | uint64(s[5])<<40 | uint64(s[6])<<48 | uint64(s[7])<<56
}

// controls marks the first control character or tab in w. Marks after the first mean nothing.
func controls(w uint64) uint64 { return ((w - ones*' ') | ((w ^ ones*0x7f) - ones)) &^ w & highs }

// printable returns the length of the start of s that has no control character and no tab.
func printable(s string) int {
	if len(s) < 8 {
		for i := range len(s) {
			if s[i] < ' ' || s[i] == 0x7f {
				return i
			}
		}
		return len(s)
	}
	last := len(s) - 8
	for i := 0; i < last; i += 8 {
		if marks := controls(word(s[i : i+8])); marks != 0 {
			return i + bits.TrailingZeros64(marks)/8
		}
	}
	return last + bits.TrailingZeros64(controls(word(s[last:])))/8
}

// hasControl reports whether s holds a control character other than a tab.
func hasControl(s string) bool {
	for {
		i := printable(s)
		if i == len(s) || s[i] != '\t' {
			return i < len(s)
		}
		s = s[i+1:]
	}
}

// scanName returns the length of the name that s starts with, and whether that is in net/http's
// canonical form. It knows only letters and dashes, and may stop short in the last seven bytes.
func scanName(s string) (n int, canonical bool) {
	canonical = true
	for begins := uint64(0x80); len(s)-n >= 8; n += 8 { // begins marks the letters that begin a part
		w := word(s[n : n+8])
		folded := w | ones*0x20
		letters := (folded + ones*(0x80-'a')) &^ (folded + ones*(0x7f-'z')) &^ w & highs
		dashes := (highs - (w ^ ones*'-')) &^ w & highs
		wrong := letters &^ (w<<2 ^ (begins | dashes<<8)) // w<<2 marks lower case
		if others := highs &^ (letters | dashes); others != 0 {
			return n + bits.TrailingZeros64(others)/8, canonical && wrong&(others^(others-1)) == 0
		}
		begins, canonical = dashes>>56, canonical && wrong == 0
	}
	return n, false
}
