package forward

import (
	"strings"

	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/field"
)

// A screen keeps sign-on between the client and the proxy. The zero value lets everything pass.
type screen struct {
	cookies       bool // the proxy's own, in both directions
	authorization bool
	sparesBearer  bool
	challenges    bool // WWW-Authenticate
}

func newScreen(route *config.Route) screen {
	return screen{
		cookies:       route.HideOwnCookies,
		authorization: route.Auth && !route.ForwardRequestHeaders,
		sparesBearer:  route.AddBearer,
		challenges:    route.Auth && !route.ForwardResponseHeaders,
	}
}

// screenRequest works on the backend's header.
func (c *call) screenRequest() {
	var room [4]string
	if c.screen.authorization {
		if given := c.header.AppendValues(room[:0], "Authorization"); !c.screen.sparesBearer || !isBearer(given) {
			c.header.Delete("Authorization")
		}
	}
	if !c.screen.cookies {
		return
	}
	if kept, found := withoutOwnCookies(c.header.AppendValues(room[:0], "Cookie")); found && kept == "" {
		c.header.Delete("Cookie")
	} else if found {
		c.header.Set("Cookie", kept)
	}
}

func isBearer(authorization []string) bool {
	return len(authorization) == 1 && hasPrefixFold(authorization[0], "Bearer ")
}

// withoutOwnCookies returns the other cookies, if it found any of the proxy's.
func withoutOwnCookies(lines []string) (kept string, found bool) {
	others := make([]string, 0, 16)
	for _, line := range lines {
		for cookie := range strings.SplitSeq(line, ";") {
			if cookie = strings.TrimSpace(cookie); isOwnCookie(cookie) {
				found = true
			} else if cookie != "" {
				others = append(others, cookie)
			}
		}
	}
	if !found {
		return "", false
	}
	return strings.Join(others, "; "), true
}

// isOwnCookie takes a pair, or a whole Set-Cookie line. A browser sends a cookie that has no name
// as its bare value, so "=cwproxy_a=b" counts too.
func isOwnCookie(cookie string) bool {
	cookie = strings.TrimLeft(cookie, "= \t")
	return hasPrefixFold(cookie, "cwproxy_") || hasPrefixFold(cookie, "__Host-cwproxy_")
}

func hasPrefixFold(s, prefix string) bool {
	return len(s) >= len(prefix) && strings.EqualFold(s[:len(prefix)], prefix)
}

// hides reports whether a backend may not tell the client a line.
func (s screen) hides(line field.Line) bool {
	return s.challenges && line.Name == "Www-Authenticate" ||
		s.cookies && line.Name == "Set-Cookie" && isOwnCookie(line.Value)
}
