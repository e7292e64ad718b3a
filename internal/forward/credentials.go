package forward

import (
	"net/http"
	"slices"
	"strings"

	"github.com/awsutils/cwproxy/internal/config"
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

// screenRequest works on the backend's header, whose values are still the client's and so must be
// replaced rather than changed.
func (c *call) screenRequest() {
	if c.screen.authorization {
		if given := c.header["Authorization"]; given != nil && (!c.screen.sparesBearer || !isBearer(given)) {
			delete(c.header, "Authorization")
		}
	}
	if !c.screen.cookies {
		return
	}
	if kept, found := withoutOwnCookies(c.header["Cookie"]); found && kept == "" {
		delete(c.header, "Cookie")
	} else if found {
		c.set("Cookie", kept)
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

// response removes from a backend's header what it may not tell the client.
func (s screen) response(header http.Header) {
	if s.challenges {
		delete(header, "Www-Authenticate")
	}
	if !s.cookies {
		return
	}
	if set := header["Set-Cookie"]; slices.ContainsFunc(set, isOwnCookie) {
		if header["Set-Cookie"] = slices.DeleteFunc(slices.Clone(set), isOwnCookie); len(header["Set-Cookie"]) == 0 {
			delete(header, "Set-Cookie")
		}
	}
}
