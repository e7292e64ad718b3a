// Package redirect sends clients to a location made from a template and their request.
package redirect

import (
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"strings"

	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/route"
)

type handler struct {
	status int
	prefix string
	parts  []string // text and placeholders
	escape *strings.Replacer
}

// New returns the handler. {rest} is the path after prefix.
func New(settings config.Redirect, prefix string) (http.Handler, error) {
	h := &handler{
		status: settings.Status,
		prefix: prefix,
		parts:  regexp.MustCompile(`\{[^{}]*\}?|[^{]+`).FindAllString(settings.To, -1),
		escape: strings.NewReplacer(`\`, "%5C", "#", "%23"), // browsers read these as "/" and an end
	}
	for _, part := range h.parts {
		switch part {
		case "{host}", "{path}", "{rest}", "{query}":
		default:
			if part[0] == '{' {
				return nil, fmt.Errorf("redirect: %s is not {host}, {path}, {rest} or {query}", part)
			}
		}
	}
	return h, nil
}

func (h *handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Location", h.location(r))
	w.Header().Set("Content-Length", "0")
	w.WriteHeader(h.status)
}

func (h *handler) location(r *http.Request) (to string) {
	path, query, _ := strings.Cut(h.escape.Replace(route.Target(r)), "?")
	for _, part := range h.parts {
		switch part {
		case "{host}":
			to += hostName(r.Host)
		case "{path}":
			to = appendPath(to, path)
		case "{rest}":
			rest, _ := route.CutPrefix(path, h.prefix)
			to = appendPath(to, rest)
		case "{query}":
			to = appendQuery(to, query)
		default:
			to += part
		}
	}
	return to
}

func hostName(host string) string {
	if colon := strings.LastIndexByte(host, ':'); colon > strings.LastIndexByte(host, ']') {
		return host[:colon]
	}
	return host
}

// appendPath adds a client's path so that it stays one: it can neither change the host that to
// names, nor name one, nor add parameters to a query.
func appendPath(to, path string) string {
	_, afterSlashes, absolute := strings.Cut(to, "//")
	switch {
	case strings.Contains(to, "?"):
		return to + url.QueryEscape(path)
	case to == "" || to == "/":
		return "/" + strings.TrimLeft(path, "/")
	case strings.HasSuffix(to, "/"), absolute && !strings.Contains(afterSlashes, "/"):
		return strings.TrimSuffix(to, "/") + "/" + strings.TrimPrefix(path, "/")
	}
	return to + path
}

func appendQuery(to, query string) string {
	switch {
	case query == "":
		return to
	case strings.Contains(to, "?"):
		return to + "&" + query
	}
	return to + "?" + query
}
