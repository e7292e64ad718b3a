package rewrite

import (
	"cmp"
	_ "embed"
	"encoding/json"
	"net/http"
	"strings"
)

// An Injection is something to add to each page. Its script and style are the same for everybody,
// so that a page's Content-Security-Policy can admit them by their hashes, and nothing else.
type Injection struct {
	// Script is JavaScript, or data of the kind that Type names. It must not hold "</script".
	Script, Type string
	// Style is CSS. It must not hold "</style".
	Style string
	// Markup, if set, returns escaped HTML to put before </body>, and Style and Script go there
	// with it. If it returns "", nothing is added. Otherwise the page is marked as private.
	// Without Markup, Style and Script go in the head, before the page's own scripts.
	Markup func(*http.Request) string
	// When, if set beside Markup, picks the requests whose pages get it. The others do not pay for it.
	When func(*http.Request) bool
}

func (in Injection) suits(r *http.Request) bool { return in.When == nil || in.When(r) }

func (in Injection) elements() (html string) {
	if in.Style != "" {
		html = "<style>" + in.Style + "</style>"
	}
	switch {
	case in.Script == "":
		return html
	case in.Type == "":
		return html + "<script>" + in.Script + "</script>"
	}
	return html + `<script type="` + in.Type + `">` + in.Script + "</script>"
}

//go:embed interceptor.js
var interceptor string

// Interceptor returns the script that maps the URLs which a page's scripts use, or nothing if the
// addresses need no mapping.
func Interceptor(a Addresses) []Injection {
	if len(a.Backends) == 0 && len(a.Pairs) == 0 && a.Prefix.Inner == a.Prefix.Outer {
		return nil
	}
	hosts := make([][2]string, 0, len(a.Pairs)+len(a.Backends))
	hosts = append(hosts, a.Pairs...)
	for _, backend := range a.Backends {
		hosts = append(hosts, [2]string{backend, ""})
	}
	settings, _ := json.Marshal([]any{hosts, a.Prefix.Outer, a.Prefix.Inner}) // escapes "<"
	var script strings.Builder
	for line := range strings.Lines(interceptor) {
		if line = strings.TrimSpace(line); !strings.HasPrefix(line, "//") {
			script.WriteString(line)
		}
	}
	return []Injection{{Script: script.String() + "(..." + string(settings) + ")"}}
}

// Speculation returns the rules by which a browser loads the links under a path ahead of a click.
func Speculation(action, eagerness, prefix string) Injection {
	type object = map[string]any
	var pattern strings.Builder
	for _, c := range cmp.Or(prefix, "/") {
		if strings.ContainsRune(`\*+?:(){}`, c) {
			pattern.WriteByte('\\')
		}
		pattern.WriteRune(c)
	}
	rules, _ := json.Marshal(object{action: []object{{ // strings always encode
		"eagerness": eagerness,
		"where": object{"and": []object{
			{"href_matches": object{"pathname": pattern.String() + "*", "search": ""}},
			{"not": object{"href_matches": "/_hexon/*"}},
			{"not": object{"selector_matches": "[rel~=nofollow],[download],[href*=logout i]," +
				"[href*=log-out i],[href*=signout i],[href*=sign-out i],[href*=sign_out i]"}},
		}},
	}}})
	return Injection{Script: string(rules), Type: "speculationrules"}
}

// additions are a route's injections, made ready.
type additions struct {
	head            string
	tails           []Injection
	scripts, styles []string // as sources of a policy
}

func newAdditions(injections []Injection) (a additions) {
	for _, in := range injections {
		if in.Markup == nil {
			a.head += in.elements()
		} else {
			a.tails = append(a.tails, in)
		}
		if in.Script != "" {
			a.scripts = append(a.scripts, hashSource(in.Script))
		}
		if in.Style != "" {
			a.styles = append(a.styles, hashSource(in.Style))
		}
	}
	return a
}

// tail returns what goes before </body> for one request.
func (a *additions) tail(r *http.Request) string {
	var html strings.Builder
	for _, in := range a.tails {
		if !in.suits(r) {
			continue
		}
		if markup := in.Markup(r); markup != "" {
			html.WriteString(markup + in.elements())
		}
	}
	return html.String()
}
