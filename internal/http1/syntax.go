package http1

import (
	"math/bits"
	"strings"
)

// Classes of bytes, from RFC 9110 section 5.6.2 and RFC 3986 section 3.2.2.
const (
	tokenByte = 1 << iota
	hostByte
)

var byteClass = func() (classes [256]uint8) {
	mark := func(class uint8, members string) {
		for _, c := range []byte(members) {
			classes[c] |= class
		}
	}
	mark(tokenByte|hostByte, "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz")
	mark(tokenByte|hostByte, "0123456789!$%&'*+-._~")
	mark(tokenByte, "#^`|")
	mark(hostByte, "(),:;=[]")
	return classes
}()

// allOf reports whether all bytes of s are of a class. It takes four at a time, as the loop would
// otherwise cost more than the test.
func allOf(class uint8, s string) bool {
	classes := &byteClass
	for ; len(s) >= 4; s = s[4:] {
		class &= classes[s[0]] & classes[s[1]] & classes[s[2]] & classes[s[3]]
	}
	for i := range len(s) {
		class &= classes[s[i]]
	}
	return class != 0
}

func isToken(s string) bool { return s != "" && allOf(tokenByte, s) }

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

func isControl(c byte) bool { return c < ' ' && c != '\t' || c == 0x7f }

// blankControls turns each control character into a space, so that a value stays one line.
func blankControls(s string) string {
	b := []byte(s)
	for i, c := range b {
		if isControl(c) {
			b[i] = ' '
		}
	}
	return string(b)
}

// cut is [strings.Cut] at a byte, for a third of the work.
func cut(s string, at byte) (before, after string, found bool) {
	if i := strings.IndexByte(s, at); i >= 0 {
		return s[:i], s[i+1:], true
	}
	return s, "", false
}

func isBlank(c byte) bool { return c == ' ' || c == '\t' }

func trimBlanks(s string) string {
	for s != "" && isBlank(s[0]) {
		s = s[1:]
	}
	for s != "" && isBlank(s[len(s)-1]) {
		s = s[:len(s)-1]
	}
	return s
}

// isWord reports whether s is the ASCII word in any case. The lengths keep Unicode's folding out:
// the Kelvin sign must not pass for the k in "chunked".
func isWord(s, want string) bool { return len(s) == len(want) && strings.EqualFold(s, want) }

// listHas reports whether the comma-separated list holds want.
func listHas(list, want string) bool {
	if len(list) <= len(want) {
		return list == want || isWord(list, want)
	}
	for item := range strings.SplitSeq(list, ",") {
		if isWord(trimBlanks(item), want) {
			return true
		}
	}
	return false
}

// validTarget reports whether target can stand in a request line.
func validTarget(target string) bool {
	return target != "" && printable(target) == len(target) && strings.IndexByte(target, ' ') < 0
}

// parseLength reads a Content-Length: digits only, with no sign.
func parseLength(s string) (n int64, ok bool) {
	for i := range len(s) {
		if s[i] < '0' || s[i] > '9' {
			return 0, false
		}
		n = n*10 + int64(s[i]-'0')
	}
	return n, s != "" && len(s) <= 18
}
