package route

import (
	"slices"
	"strconv"
	"strings"
)

// A path with more readings than this, or more bytes in all of them, is nobody's honest spelling.
const (
	maxReadings     = 200
	maxReadingBytes = 512 << 10
)

// Clean returns a decoded path without repeated slashes and dot segments. It keeps a final slash.
func Clean(path string) string {
	if path == "" {
		return "/"
	}
	return resolveDots(mergeSlashes(path))
}

// isPlain reports whether a raw path has one reading only.
func isPlain(raw string) bool {
	for i := range len(raw) {
		switch raw[i] {
		case '\\', ';', '#', 0:
			return false
		case '%':
			if c, ok := escapeAt(raw, i); !ok || !needsEscape(c) {
				return false
			}
		case '/':
			if rest := raw[i+1:]; strings.HasPrefix(rest, "/") || beginsWithDotSegment(rest) {
				return false
			}
		}
	}
	return true
}

// everyReading reports whether ok holds for all that a backend may make of a raw path, by taking
// any of the usual steps in any order, any number of times. The backend will not see the prefix
// stripped.
func everyReading(raw, stripped string, ok func(path string) bool) bool {
	steps := [...]func(string) string{
		decodeAll, decodeWithinSegments, turnBackslashes, dropParameters, dropFragment, endAtNUL,
		mergeSlashes, resolveDots, func(s string) string { return dropAuthority(s, stripped) },
	}
	readings := []string{decode(raw, needsEscape)}
	for i, size := 0, 0; i < len(readings); i++ {
		reading := readings[i]
		if size += len(reading); len(readings) > maxReadings || size > maxReadingBytes || !ok(reading) {
			return false
		}
		for _, step := range steps {
			if next := step(reading); !slices.Contains(readings, next) {
				readings = append(readings, next)
			}
		}
	}
	return true
}

// needsEscape reports whether c is an ordinary character that a client has no other way to send.
func needsEscape(c byte) bool { return c >= 0x80 || strings.IndexByte(" \"<>^`{|}", c) >= 0 }

// escapeAt returns the byte that s spells at i, if it has a percent escape there.
func escapeAt(s string, i int) (c byte, ok bool) {
	if s[i] != '%' || i+3 > len(s) {
		return 0, false
	}
	n, err := strconv.ParseUint(s[i+1:i+3], 16, 8)
	return byte(n), err == nil
}

func decode(s string, wanted func(byte) bool) string {
	if !strings.Contains(s, "%") {
		return s
	}
	out := make([]byte, 0, len(s))
	for i := 0; i < len(s); i++ {
		if c, ok := escapeAt(s, i); ok && wanted(c) {
			out, i = append(out, c), i+2
		} else {
			out = append(out, s[i])
		}
	}
	return string(out)
}

func decodeAll(s string) string { return decode(s, func(byte) bool { return true }) }

func decodeWithinSegments(s string) string {
	return decode(s, func(c byte) bool { return strings.IndexByte("/\\;#%\x00", c) < 0 })
}

func turnBackslashes(s string) string { return strings.ReplaceAll(s, `\`, "/") }

// dropParameters reads "/a;v=1/b" as "/a/b", like a servlet container.
func dropParameters(s string) string {
	if !strings.Contains(s, ";") {
		return s
	}
	segments := strings.Split(s, "/")
	for i, segment := range segments {
		segments[i], _, _ = strings.Cut(segment, ";")
	}
	return strings.Join(segments, "/")
}

func dropFragment(s string) string {
	s, _, _ = strings.Cut(s, "#")
	return s
}

func endAtNUL(s string) string {
	s, _, _ = strings.Cut(s, "\x00")
	return s
}

// dropAuthority reads "//a/b" as "/b", like a backend that resolves the target as a URL reference.
func dropAuthority(s, stripped string) string {
	seen, ok := strings.CutPrefix(s, stripped)
	if !ok || !strings.HasPrefix(seen, "//") {
		return s
	}
	_, rest, _ := strings.Cut(strings.TrimLeft(seen, "/"), "/")
	return stripped + "/" + rest
}

func mergeSlashes(s string) string {
	for strings.Contains(s, "//") {
		s = strings.ReplaceAll(s, "//", "/")
	}
	return s
}

func beginsWithDotSegment(s string) bool {
	s, dotted := strings.CutPrefix(s, ".")
	s = strings.TrimPrefix(s, ".")
	return dotted && (s == "" || s[0] == '/')
}

// resolveDots follows RFC 3986 section 5.2.4, in which an empty segment counts.
func resolveDots(s string) string {
	if !strings.Contains(s, "./") && !strings.HasSuffix(s, ".") || s[0] != '/' {
		return s
	}
	var kept []string
	var last string
	for last = range strings.SplitSeq(s[1:], "/") {
		if last == ".." {
			kept = kept[:max(len(kept)-1, 0)]
		} else if last != "." {
			kept = append(kept, last)
		}
	}
	if last == "." || last == ".." {
		kept = append(kept, "")
	}
	return "/" + strings.Join(kept, "/")
}
