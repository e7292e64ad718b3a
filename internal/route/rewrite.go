package route

import (
	"errors"
	"net/http"
	"net/url"
	"strings"

	"github.com/awsutils/cwproxy/internal/exchange"
)

var errClimbs = exchange.Refusal(http.StatusBadRequest, Ambiguous,
	errors.New(`a ".." in the path leads out of the rewritten prefix`))

// A Rewrite replaces the start of a target, and leaves the rest byte for byte.
type Rewrite struct{ pattern, replacement string }

// NewRewrite returns the rewrite, or nil if both strings are empty.
func NewRewrite(pattern, replacement string) *Rewrite {
	if pattern == "" && replacement == "" {
		return nil
	}
	replacement = "/" + strings.TrimPrefix(decodeAll(replacement), "/")
	return &Rewrite{pattern, (&url.URL{Path: replacement}).EscapedPath()}
}

// Apply returns the new target, or the same one if it does not begin with the pattern. Its error is
// an [exchange.Failure].
func (w *Rewrite) Apply(target string) (string, error) {
	rest, ok := CutPrefix(target, w.pattern)
	if !ok || target == "*" {
		return target, nil
	}
	if strings.HasSuffix(w.replacement, "/") && !strings.HasSuffix(w.pattern, "/") {
		// Taking "/api" from "/apiadmin" would give a second way to what "/api/admin" guards.
		if rest != "" && rest[0] != '/' && rest[0] != '?' {
			return target, nil
		}
		rest = strings.TrimPrefix(rest, "/")
	}
	path, _, _ := strings.Cut(rest, "?")
	if (beginsWithDotSegment(path) || !isPlain(path)) && !everyReading("/"+path, "", staysInside) {
		return "", errClimbs
	}
	return w.replacement + rest, nil
}

// CutPrefix returns what follows a decoded prefix in a raw target, however the prefix is escaped.
func CutPrefix(target, prefix string) (rest string, ok bool) {
	for i := range len(prefix) {
		if target == "" || target[0] == '?' {
			return "", false
		}
		c, width := target[0], 1
		if decoded, escaped := escapeAt(target, 0); escaped {
			c, width = decoded, len("%00")
		}
		if c != prefix[i] {
			return "", false
		}
		target = target[width:]
	}
	return target, true
}

// staysInside reports whether a path never goes above the place where it starts.
func staysInside(path string) bool {
	depth := 0
	for segment := range strings.SplitSeq(path, "/") {
		switch segment {
		case "", ".":
		case "..":
			if depth--; depth < 0 {
				return false
			}
		default:
			depth++
		}
	}
	return true
}
