package cors

import (
	"fmt"
	"net/url"
	"strings"
)

// An origin is an allowed origin in lower case. A wildcard stands between its two parts.
type origin struct{ start, end string }

func parseOrigin(text string) (origin, error) {
	lower := strings.TrimSuffix(strings.ToLower(text), "/")
	u, err := url.Parse(strings.Replace(lower, "://*.", "://", 1))
	if err != nil || u.Host == "" || strings.Contains(u.Host, "*") ||
		u.String() != u.Scheme+"://"+u.Host {
		return origin{}, fmt.Errorf(
			`origin %q is not like "https://app.example.com", "https://*.example.com" or "*"`, text)
	}
	switch u.Scheme { // browsers leave the default port out
	case "http":
		lower = strings.TrimSuffix(lower, ":80")
	case "https":
		lower = strings.TrimSuffix(lower, ":443")
	}
	start, end, _ := strings.Cut(lower, "*")
	return origin{start, end}, nil
}

func (o origin) matches(sent string) bool {
	if o.end == "" {
		return sent == o.start
	}
	rest, starts := strings.CutPrefix(sent, o.start)
	labels, ends := strings.CutSuffix(rest, o.end)
	return starts && ends && labels != "" &&
		strings.Trim(labels, "abcdefghijklmnopqrstuvwxyz0123456789-_.") == ""
}
