package rewrite

import (
	"crypto/sha256"
	"encoding/base64"
	"net/http"
	"slices"
	"strings"

	"github.com/awsutils/cwproxy/internal/exchange"
)

// Admit returns a stage that admits injections to a Content-Security-Policy which is set outside
// the rewriting stage, or nil if there are none. It must stand before the stage that sets it.
func Admit(injections []Injection) exchange.Stage {
	if len(injections) == 0 {
		return nil
	}
	added := newAdditions(injections)
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			exchange.Of(r).Response.Edit(outerPolicy{&added})
			next.ServeHTTP(w, r)
		})
	}
}

type outerPolicy struct{ added *additions }

// EditHeader implements [exchange.HeaderEditor].
func (p outerPolicy) EditHeader(x *exchange.Exchange, status int, header http.Header) {
	if x.Failure == nil && (isHTML(header) || status == http.StatusNotModified) {
		p.added.admit(header)
	}
}

func hashSource(text string) string {
	sum := sha256.Sum256([]byte(text))
	return "'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "'"
}

func (a *additions) admit(header http.Header) {
	mapField(header, "Content-Security-Policy", a.admitTo)
	mapField(header, "Content-Security-Policy-Report-Only", a.admitTo)
}

// admitTo returns a list of policies, each of which allows the additions as well.
func (a *additions) admitTo(list string) string {
	policies := strings.Split(list, ",")
	for i, policy := range policies {
		policies[i] = allow(allow(policy, "script-src", a.scripts), "style-src", a.styles)
	}
	return strings.Join(policies, ",")
}

// allow adds hashes to the directive that governs inline elements of a kind.
func allow(policy, kind string, hashes []string) string {
	directives := strings.Split(policy, ";")
	for _, name := range [...]string{kind + "-elem", kind, "default-src"} {
		for i, directive := range directives {
			words := strings.Fields(directive)
			if len(words) == 0 || !strings.EqualFold(words[0], name) {
				continue
			}
			sources := words[1:]
			missing := slices.DeleteFunc(slices.Clone(hashes), func(h string) bool { return slices.Contains(sources, h) })
			if len(missing) == 0 || allowsInline(kind, sources) {
				return policy
			}
			sources = slices.DeleteFunc(sources, func(s string) bool { return strings.EqualFold(s, "'none'") })
			wider := " " + strings.Join(append(sources, missing...), " ")
			if name == "default-src" { // which governs much else
				return strings.TrimRight(policy, "; ") + "; " + kind + wider
			}
			indent, _, _ := strings.Cut(directive, words[0])
			directives[i] = indent + words[0] + wider
			return strings.Join(directives, ";")
		}
	}
	return policy
}

// allowsInline reports whether 'unsafe-inline' is in force. A hash would end that, and so block the
// page's own inline elements.
func allowsInline(kind string, sources []string) (allowed bool) {
	for _, source := range sources {
		switch source = strings.ToLower(source); {
		case strings.HasPrefix(source, "'nonce-"), strings.HasPrefix(source, "'sha"),
			source == "'strict-dynamic'" && kind == "script-src":
			return false
		case source == "'unsafe-inline'":
			allowed = true
		}
	}
	return allowed
}
