package http1

import "strings"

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
