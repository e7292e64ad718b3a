package mask

import (
	"encoding/hex"
	"strings"
)

// Query masks a query string or a form body.
func (n *Names) Query(query string) string {
	return Apply(query, n.findPairs(nil, query, 0, '&', false))
}

// URL masks the query and the fragment of a URL.
func (n *Names) URL(url string) string {
	if strings.IndexByte(url, '?') < 0 && strings.IndexByte(url, '#') < 0 {
		return url
	}
	var spans []Span
	front, _, hasFragment := strings.Cut(url, "#")
	if i := strings.IndexByte(front, '?'); i >= 0 {
		spans = n.findPairs(spans, front, i+1, '&', false)
	}
	if hasFragment {
		spans = n.findPairs(spans, url, len(front)+1, '&', false)
	}
	return Apply(url, spans)
}

// Cookies masks a list of cookies that came in the named header. If that header is itself secret,
// so is every cookie.
func (n *Names) Cookies(header, list string) string {
	return Apply(list, n.findPairs(nil, list, 0, ';', n.Has(header)))
}

// findPairs finds the values to hide among the name=value pairs of text[at:]. A value that holds a
// secret of its own, such as a URL to return to, is hidden whole.
func (n *Names) findPairs(spans []Span, text string, at int, separator byte, all bool) []Span {
	for at < len(text) {
		end := len(text)
		if i := strings.IndexByte(text[at:], separator); i >= 0 {
			end = at + i
		}
		pair := strings.TrimPrefix(text[at:end], " ")
		name, value, ok := strings.Cut(pair, "=")
		switch {
		case ok && (all || separator == ';' && IsOwnCookie(name) || n.HasField(strings.TrimSpace(Unescape(name)))):
			spans = append(spans, Span{end - len(value), end, Hidden})
		case !all && (isSimple(name) && isSimple(value) || !n.holdsSecret(pair)):
		case !ok || strings.ContainsAny(pair, `"'<`) || n.holdsSecret(name):
			// This is no pair, but perhaps JSON sent as a form, so the separator ends nothing.
			return append(spans, Span{at, len(text), Hidden})
		default:
			spans = append(spans, Span{end - len(value), end, Hidden})
		}
		at = end + 1
	}
	return spans
}

// isSimple reports whether s is a mere word or number, in which nothing can be nested.
func isSimple(s string) bool {
	for i := range len(s) {
		c := s[i]
		if (c|0x20)-'a' > 'z'-'a' && c-'0' > 9 && c != '-' && c != '_' && c != '.' {
			return false
		}
	}
	return true
}

func (n *Names) holdsSecret(escaped string) bool {
	return len(escaped) > n.shortest && len(n.find(Unescape(escaped))) > 0
}

// Unescape decodes a name or value of a query. A percent sign that starts no escape stays.
func Unescape(s string) string {
	if strings.IndexByte(s, '%') < 0 && strings.IndexByte(s, '+') < 0 {
		return s
	}
	var out strings.Builder
	out.Grow(len(s))
	for i := 0; i < len(s); i++ {
		c := [1]byte{s[i]}
		if s[i] == '+' {
			c[0] = ' '
		} else if s[i] == '%' && i+2 < len(s) {
			if _, err := hex.Decode(c[:], []byte(s[i+1:i+3])); err == nil {
				i += 2
			}
		}
		out.WriteByte(c[0])
	}
	return out.String()
}
