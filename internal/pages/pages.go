// Package pages draws the pages that the proxy itself shows to people. They are embedded, load
// nothing from outside, and share one stylesheet.
package pages

import (
	"bytes"
	"crypto/sha256"
	"embed"
	"encoding/base64"
	"html/template"
	"net/http"
	"strconv"
	"sync"
)

// Stylesheet is the design tokens and the elements common to all pages.
//
//go:embed style.css
var Stylesheet string

//go:embed search.js
var searchScript string

//go:embed templates
var files embed.FS

// A Page is one of this package's page types. All text in one is shown as text.
type Page interface{ layout() layout }

// A layout says how a kind of page is drawn, and what it may do.
type layout struct {
	template string
	script   string
	// leaves says that a form may end at another origin. Browsers apply form-action to every
	// redirect that follows a form, and those after a sign-in are chosen by other sites.
	leaves bool
}

// templates are parsed at the first page, so that a proxy which shows none pays nothing.
var templates = sync.OnceValue(func() *template.Template {
	return template.Must(template.New("").Funcs(template.FuncMap{
		"style":  func() template.CSS { return template.CSS(Stylesheet) }, //nolint:gosec // embedded
		"search": func() template.JS { return template.JS(searchScript) }, //nolint:gosec // embedded
		"solver": func() template.JS { return template.JS(solverScript) }, //nolint:gosec // embedded
	}).ParseFS(files, "templates/*.html"))
})

// Write answers with a page, which is neither stored nor framed.
func Write(w http.ResponseWriter, status int, page Page) {
	l := page.layout()
	var body bytes.Buffer
	if err := templates().ExecuteTemplate(&body, l.template, page); err != nil {
		http.Error(w, "The page could not be drawn: "+err.Error(), http.StatusInternalServerError)
		return
	}
	h := w.Header()
	h.Set("Content-Type", "text/html; charset=utf-8")
	h.Set("Content-Length", strconv.Itoa(body.Len()))
	h.Set("Content-Security-Policy", l.policy())
	h.Set("Cache-Control", "no-store")
	h.Set("Referrer-Policy", "same-origin") // no-referrer would make a form's Origin "null"
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("X-Frame-Options", "DENY")
	w.WriteHeader(status)
	_, _ = w.Write(body.Bytes()) // the client has gone
}

// Policy returns the Content-Security-Policy that [Write] gives a page.
func Policy(page Page) string { return page.layout().policy() }

func (l layout) policy() string {
	policy := "default-src 'none'; base-uri 'none'; frame-ancestors 'none'; img-src data:; style-src " +
		hashSource(Stylesheet)
	if l.script != "" {
		policy += "; script-src " + hashSource(l.script)
	}
	if !l.leaves {
		policy += "; form-action 'self'"
	}
	return policy
}

func hashSource(text string) string {
	sum := sha256.Sum256([]byte(text))
	return "'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "'"
}
