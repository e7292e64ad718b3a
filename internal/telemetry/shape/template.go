package shape

import "strings"

// OtherPath stands for the paths that have no template of their own.
const OtherPath = "{other}"

// Template returns the endpoint template of an escaped path: /orders/{id} for /orders/42.
func Template(path string) string { return string(AppendTemplate(nil, path)) }

// AppendPrintable appends s, percent-encoding the bytes that are not printable ASCII.
func AppendPrintable(dst []byte, s string) []byte {
	const hex = "0123456789ABCDEF"
	for i := range len(s) {
		if c := s[i]; c < ' ' || c > '~' {
			dst = append(dst, '%', hex[c>>4], hex[c&15])
		} else {
			dst = append(dst, c)
		}
	}
	return dst
}

// AppendTemplate appends path with {id} for each identifier, and without ";" parameters, to an
// empty dst.
func AppendTemplate(dst []byte, path string) []byte {
	for more := true; more; {
		var segment string
		segment, path, more = cutSegment(path)
		if stem, extension := splitExtension(segment); isID(stem) {
			dst = append(append(dst, "{id}"...), extension...)
		} else {
			dst = AppendPrintable(dst, segment)
		}
		if more {
			dst = append(dst, '/')
		}
	}
	if len(dst) == 0 || dst[0] == ' ' {
		return append(dst[:0], OtherPath...)
	}
	return dst
}

// cutSegment cuts path around its first slash, and drops the parameters of the first segment.
func cutSegment(path string) (segment, rest string, more bool) {
	for i := range len(path) {
		switch path[i] {
		case '/':
			return path[:i], path[i+1:], true
		case ';':
			_, rest, more = strings.Cut(path[i:], "/")
			return path[:i], rest, more
		}
	}
	return path, "", false
}

// splitExtension splits a file extension of up to five lower-case letters off segment.
func splitExtension(segment string) (stem, extension string) {
	i := len(segment) - 1
	for i > 0 && i > len(segment)-6 && isLower(segment[i]) {
		i--
	}
	if i > 0 && segment[i] == '.' {
		return segment[:i], segment[i:]
	}
	return segment, ""
}

// isID reports whether s looks like a number, a UUID, a long hexadecimal number or a random token.
// A token differs from words by how often it switches between digits, lower case and upper case.
func isID(s string) bool {
	if s == "" || len(s) < 12 && s[0] > '9' {
		return false // a short word
	}
	var digits, hexLetters, dashes, switches int
	var last byte
	for i := range len(s) {
		c := s[i]
		switch {
		case isDigit(c):
			digits++
		case isLower(c) || isUpper(c):
			if c|0x20 <= 'f' {
				hexLetters++
			}
			if isDigit(last) || isLower(last) && isUpper(c) {
				switches++
			}
		case c == '-':
			dashes++
		case c != '_' && c != '=' && c != '.':
			return false
		}
		if isDigit(c) && (isLower(last) || isUpper(last)) {
			switches++
		}
		last = c
	}
	switch {
	case digits > 0 && digits+dashes == len(s):
		return true
	case digits+hexLetters+dashes == len(s):
		return len(s) >= 32 || digits > 0 && len(s) >= 12
	}
	return len(s) >= 16 && (digits > 1 && switches >= 4 || switches*4 > len(s))
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }
func isLower(c byte) bool { return 'a' <= c && c <= 'z' }
func isUpper(c byte) bool { return 'A' <= c && c <= 'Z' }
