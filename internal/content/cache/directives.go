package cache

import (
	"iter"
	"net/http"
	"strconv"
	"strings"
	"time"
)

const (
	absent  time.Duration = -1
	forever               = (1 << 31) * time.Second // RFC 9111 section 1.2.2
)

// directives is a Cache-Control header, of a request or of a response.
type directives struct {
	noStore, noCache, private, public, mustRevalidate, onlyIfCached bool

	maxAge, sharedMaxAge, maxStale, minFresh time.Duration
	staleWhileRevalidate, staleIfError       time.Duration
}

func requestDirectives(h http.Header) directives {
	control := h["Cache-Control"]
	d := parseDirectives(control)
	if control == nil {
		pragma := h["Pragma"]
		d.noCache = len(pragma) > 0 && strings.EqualFold(pragma[0], "no-cache")
	}
	return d
}

// parseDirectives takes the strict reading where there are two: a directive that names fields
// covers the whole answer, a bad number is zero, and of two numbers the smaller counts.
func parseDirectives(values []string) directives {
	d := directives{
		maxAge: absent, sharedMaxAge: absent, maxStale: absent, minFresh: absent,
		staleWhileRevalidate: absent, staleIfError: absent,
	}
	for item := range items(values) {
		name, value, hasValue := strings.Cut(item, "=")
		switch strings.ToLower(strings.TrimSpace(name)) {
		case "no-store":
			d.noStore = true
		case "no-cache":
			d.noCache = true
		case "private":
			d.private = true
		case "public":
			d.public = true
		case "must-revalidate", "proxy-revalidate":
			d.mustRevalidate = true
		case "only-if-cached":
			d.onlyIfCached = true
		case "max-age":
			lower(&d.maxAge, value)
		case "s-maxage":
			lower(&d.sharedMaxAge, value)
		case "min-fresh":
			lower(&d.minFresh, value)
		case "stale-while-revalidate":
			lower(&d.staleWhileRevalidate, value)
		case "stale-if-error":
			lower(&d.staleIfError, value)
		case "max-stale":
			if d.maxStale = forever; hasValue {
				lower(&d.maxStale, value)
			}
		}
	}
	return d
}

func lower(d *time.Duration, text string) {
	if value := parseSeconds(text); *d == absent || value < *d {
		*d = value
	}
}

func parseSeconds(text string) time.Duration {
	n, _ := strconv.ParseUint(strings.Trim(text, `"`), 10, 31) // 0 if malformed, the most if too large
	return time.Duration(n) * time.Second
}

// items yields the members of a comma-separated list. A comma between quotes separates nothing,
// unless the quote is never closed.
func items(values []string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for _, rest := range values {
			for rest != "" {
				end := itemEnd(rest)
				if item := strings.TrimSpace(rest[:end]); item != "" && !yield(item) {
					return
				}
				rest = rest[min(end+1, len(rest)):]
			}
		}
	}
}

func itemEnd(list string) int {
	for i := 0; i < len(list); i++ {
		switch list[i] {
		case ',':
			return i
		case '"':
			i += 1 + strings.IndexByte(list[i+1:], '"')
		}
	}
	return len(list)
}
