package portal

import (
	"cmp"
	_ "embed"
	"html"
	"net/http"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/awsutils/cwproxy/internal/content/rewrite"
	"github.com/awsutils/cwproxy/internal/exchange"
)

//go:embed toolbar.js
var toolbarScript string

// Toolbar returns the toolbar for an app's pages, which shows who is signed in and signs them out.
func Toolbar(app string) rewrite.Injection {
	return rewrite.Injection{
		Script: toolbarScript,
		When:   isVisit,
		Markup: func(r *http.Request) string {
			id := exchange.Of(r).Identity
			return `<cwproxy-toolbar data-user="` + attribute(cmp.Or(id.Name, id.User)) +
				`" data-app="` + attribute(app) + `"></cwproxy-toolbar>`
		},
	}
}

// isVisit reports whether a signed-in browser asks for a whole window's page.
func isVisit(r *http.Request) bool {
	accept, dest := r.Header["Accept"], r.Header["Sec-Fetch-Dest"]
	return len(accept) > 0 && strings.HasPrefix(accept[0], "text/html") &&
		(len(dest) == 0 || dest[0] == "document") &&
		r.Header["Cookie"] != nil && exchange.Of(r).Identity != nil
}

// attribute escapes text in ASCII alone, since the page may be in any character set.
func attribute(text string) string {
	var out strings.Builder
	for _, c := range html.EscapeString(text) {
		if c < utf8.RuneSelf {
			out.WriteRune(c)
		} else {
			out.WriteString("&#" + strconv.Itoa(int(c)) + ";")
		}
	}
	return out.String()
}
