package http1

import (
	"encoding/binary"
	"strings"
)

// Classes of bytes, from RFC 9110 section 5.6.2 and RFC 3986 section 3.2.2.
const (
	tokenByte = 1 << iota
	hostByte
	upperByte
	lowerByte
)

var byteClass = func() (classes [256]uint8) {
	mark := func(class uint8, members string) {
		for _, c := range []byte(members) {
			classes[c] |= class
		}
	}
	mark(tokenByte|hostByte|upperByte, "ABCDEFGHIJKLMNOPQRSTUVWXYZ")
	mark(tokenByte|hostByte|lowerByte, "abcdefghijklmnopqrstuvwxyz")
	mark(tokenByte|hostByte, "0123456789!$%&'*+-._~")
	mark(tokenByte, "#^`|")
	mark(hostByte, "(),:;=[]")
	return classes
}()

func allOf(class uint8, s string) bool {
	for i := range len(s) {
		class &= byteClass[s[i]]
	}
	return class != 0
}

func isToken(s string) bool { return s != "" && allOf(tokenByte, s) }

// checkName reports whether name is a token, and whether it is in net/http's canonical form.
func checkName(name string) (valid, canonical bool) {
	all, wrong, unwanted := uint8(tokenByte), uint8(0), uint8(lowerByte)
	for i := range len(name) {
		class := byteClass[name[i]]
		all &= class
		wrong |= class & unwanted
		unwanted = upperByte
		if name[i] == '-' {
			unwanted = lowerByte
		}
	}
	return all != 0 && name != "", wrong == 0
}

// hasControl reports whether s holds a control character other than a tab. Values make up most of
// a head, so it tests eight bytes at a time (BenchmarkParseRequest).
func hasControl(s string) bool {
	const ones, highs = 0x0101010101010101, 0x8080808080808080
	for len(s) >= 8 {
		word := binary.LittleEndian.Uint64([]byte(s[:8]))
		del := word ^ ones*0x7f
		if ((word-ones*' ')&^word|(del-ones)&^del)&highs != 0 {
			break
		}
		s = s[8:]
	}
	for i := range len(s) {
		if isControl(s[i]) {
			return true
		}
	}
	return false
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
func isWord(s, word string) bool { return len(s) == len(word) && strings.EqualFold(s, word) }

// listHas reports whether the comma-separated list holds word.
func listHas(list, word string) bool {
	for item := range strings.SplitSeq(list, ",") {
		if isWord(trimBlanks(item), word) {
			return true
		}
	}
	return false
}

// validTarget reports whether target can stand in a request line.
func validTarget(target string) bool {
	for i := range len(target) {
		if target[i] <= ' ' || target[i] == 0x7f {
			return false
		}
	}
	return target != ""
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
