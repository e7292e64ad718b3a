// Package jsonstr writes and reads the text inside JSON strings without allocating.
package jsonstr

import (
	"encoding/binary"
	"math/bits"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// Append appends s as a JSON string. Each byte that is not UTF-8 becomes U+FFFD.
func Append(dst []byte, s string) []byte {
	return append(AppendEscaped(append(dst, '"'), s), '"')
}

// AppendEscaped is [Append] without the quotes. Besides what JSON demands, it escapes the
// characters that a terminal obeys or that some readers take for the end of a line.
func AppendEscaped(dst []byte, s string) []byte {
	for s != "" {
		var plain int
		if len(s) >= 8 {
			// Copy eight bytes at once, and take back those from the first special one on.
			w := word(s)
			dst = binary.LittleEndian.AppendUint64(dst, w)
			if plain = plainBytes(w); plain == 8 {
				s = s[8:]
				continue
			}
			dst = dst[:len(dst)-8+plain]
		} else {
			for ; plain < len(s) && isPlain(s[plain]); plain++ {
				dst = append(dst, s[plain])
			}
			if plain == len(s) {
				break
			}
		}
		if c := s[plain]; c == '"' || c == '\\' {
			dst, s = append(dst, '\\', c), s[plain+1:]
			continue
		}
		r, size := utf8.DecodeRuneInString(s[plain:])
		dst, s = appendRune(dst, r), s[plain+size:]
	}
	return dst
}

func appendRune(dst []byte, r rune) []byte {
	const hex = "0123456789abcdef"
	switch {
	case r == '\n':
		return append(dst, `\n`...)
	case r == '\r':
		return append(dst, `\r`...)
	case r == '\t':
		return append(dst, `\t`...)
	case r < 0xa0 || r == '\u2028' || r == '\u2029':
		return append(dst, '\\', 'u', hex[r>>12], hex[r>>8&15], hex[r>>4&15], hex[r&15])
	}
	return utf8.AppendRune(dst, r)
}

// Plain returns how many of the first bytes of s are ASCII that stands for itself in a JSON string.
func Plain(s string) int {
	n := 0
	for ; len(s)-n >= 8; n += 8 {
		if plain := plainBytes(word(s[n:])); plain < 8 {
			return n + plain
		}
	}
	for n < len(s) && isPlain(s[n]) {
		n++
	}
	return n
}

func isPlain(c byte) bool { return c-' ' < utf8.RuneSelf-' ' && c != '"' && c != '\\' }

// word returns the first eight bytes of s. It compiles to one load.
func word(s string) uint64 { return binary.LittleEndian.Uint64([]byte(s[:8])) }

// plainBytes is [Plain] for the eight bytes of a word. A byte that is too small for a subtraction
// wraps around and sets its high bit; the borrow can only spoil the bytes after it.
func plainBytes(w uint64) int {
	const ones, highs = 0x0101010101010101, 0x8080808080808080
	special := w | (w - ones*' ') | ((w ^ ones*'"') - ones) | ((w ^ ones*'\\') - ones)
	return bits.TrailingZeros64(special&highs) >> 3
}

// AppendUnescaped appends the text that s, the inside of a JSON string, stands for. Like
// encoding/json, it reads stray bytes and lone surrogates as U+FFFD. It reports false if s has a
// control character or a bad escape.
func AppendUnescaped(dst []byte, s string) ([]byte, bool) {
	for {
		n := Plain(s)
		dst, s = append(dst, s[:n]...), s[n:]
		if s == "" {
			return dst, true
		}
		r, size := utf8.DecodeRuneInString(s)
		if r == '\\' {
			r, size = escape(s)
		} else if r < ' ' {
			size = 0
		}
		if size == 0 {
			return dst, false
		}
		dst, s = utf8.AppendRune(dst, r), s[size:]
	}
}

// escape reads the escape that s starts with. The size of a bad one is 0.
func escape(s string) (r rune, size int) {
	if len(s) >= 2 {
		if i := strings.IndexByte(`"\/bfnrt`, s[1]); i >= 0 {
			return rune("\"\\/\b\f\n\r\t"[i]), 2
		}
	}
	r, ok := codeUnit(s)
	if !ok {
		return 0, 0
	}
	if low, ok := codeUnit(s[6:]); ok {
		if pair := utf16.DecodeRune(r, low); pair != utf8.RuneError {
			return pair, 12
		}
	}
	return r, 6
}

func codeUnit(s string) (rune, bool) {
	if len(s) < 6 || s[:2] != `\u` {
		return 0, false
	}
	n, err := strconv.ParseUint(s[2:6], 16, 16)
	return rune(n), err == nil //nolint:gosec // parsed as 16 bits
}
