package main

import (
	"cmp"
	"fmt"
	"html"
	"maps"
	"net/http"
	"slices"
	"strings"
)

const top = `<!doctype html>
<html lang="en">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Who is calling</title>
<style>
:root { color-scheme: light dark; font: 1rem/1.5 system-ui, sans-serif; }
body { max-width: 44rem; margin: 3rem auto; padding: 0 1rem; }
dt { font-weight: 600; }
dd { margin: 0 0 .75rem; font-family: monospace; overflow-wrap: anywhere; }
</style>
<h1>Hello, %s</h1>
<p>This app has no sign-in of its own. It is at %s, and the proxy tells it this:</p>
<dl>
`

// showIdentity lists the identity headers. An app that can be reached other than through the proxy
// must check X-Hexon-Signature before it believes them.
func showIdentity(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.Header().Set("Cache-Control", "no-store")
	page := fmt.Appendf(nil, top, html.EscapeString(cmp.Or(r.Header.Get("X-Hexon-User"), "stranger")),
		html.EscapeString(r.Header.Get("X-Forwarded-Host")))
	for _, name := range slices.Sorted(maps.Keys(r.Header)) {
		if strings.HasPrefix(name, "X-Hexon-") {
			page = fmt.Appendf(page, "<dt>%s<dd>%s\n", html.EscapeString(name), html.EscapeString(r.Header.Get(name)))
		}
	}
	_, _ = w.Write(append(page, "</dl>\n"...)) // the client has gone
}
