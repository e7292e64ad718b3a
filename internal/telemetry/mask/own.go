package mask

import "strings"

// This file knows the proxy's own credentials, which are masked whatever the config says.

// IsOwnCookie reports whether a cookie, or its name, is one of the proxy's.
func IsOwnCookie(cookie string) bool {
	return strings.HasPrefix(strings.TrimPrefix(strings.TrimLeft(cookie, " \t"), "__Host-"), "cwproxy_")
}

// IsOwnPath reports whether a path is where the proxy has its sign-on pages.
func IsOwnPath(path string) bool {
	return strings.HasPrefix(path, "/oidc/") || strings.HasPrefix(path, "/_hexon/")
}

// LeadsToOwnPage reports whether a URL, absolute or not, has a query and such a path.
func LeadsToOwnPage(url string) bool {
	front, _, hasQuery := strings.Cut(url, "?")
	if !hasQuery {
		return false
	}
	if _, rest, absolute := strings.Cut(front, "://"); absolute {
		front = rest[indexAny(rest, 0, "/"):]
	}
	return IsOwnPath(front)
}

// OwnQuery masks every value in the query of a sign-on page, except a few that are never secret.
func OwnQuery(query string) string { return Apply(query, ownPairs(query, 0)) }

// OwnURL does the same to the query and fragment of a URL.
func OwnURL(url string) string { return Apply(url, ownPairs(url, indexAny(url, 0, "?#")+1)) }

func ownPairs(text string, at int) (spans []Span) {
	for at < len(text) {
		end := indexAny(text, at, "&#")
		switch name, value, _ := strings.Cut(text[at:end], "="); name {
		case "client_id", "response_type", "scope", "prompt", "max_age", "code_challenge_method", "error":
		default:
			if value != "" {
				spans = append(spans, Span{end - len(value), end, Hidden})
			}
		}
		at = end + 1
	}
	return spans
}
