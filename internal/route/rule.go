package route

import (
	"fmt"
	"regexp"
	"regexp/syntax"
	"strings"

	"github.com/awsutils/cwproxy/internal/config"
)

// A tier says how a path is matched once its literal start has been.
type tier uint8

const (
	tierRegexp tier = iota
	tierPrefix
	tierExact
)

// Priorities above maxComputed are ranked over everything else, and exact paths come next.
const (
	maxComputed = 1000
	rankExact   = 1 << 32
	rankManual  = 1 << 33
)

// A rule is what one route asks of a path.
type rule struct {
	index    int
	literal  string // what the path must begin with
	tier     tier
	pattern  *regexp.Regexp // in tierRegexp
	rank     int64
	stripped string // what a rewrite takes off the path, if it puts nothing in its place
	byPrefix bool   // it was given as path_prefix
}

func compile(m config.Match) (*rule, error) {
	r := &rule{literal: m.PathPrefix, tier: tierPrefix, byPrefix: m.PathPrefix != ""}
	bonus := 0
	if m.Path != "" {
		var err error
		if bonus, err = r.parse(m.Path); err != nil {
			return nil, fmt.Errorf("path: %w", err)
		}
	}
	if r.literal != "" && r.literal[0] != '/' {
		return nil, fmt.Errorf(`its path begins with %q, but every path begins with "/"`, r.literal)
	}
	switch {
	case m.Priority > maxComputed:
		r.rank = rankManual + int64(m.Priority)
	case r.tier == tierExact:
		r.rank = rankExact + int64(m.Priority)
	case m.Priority != 0:
		r.rank = int64(m.Priority)
	case !r.takesAll():
		r.rank = int64(max(100*len(r.literal)+bonus, 1))
	}
	if r.takesAll() {
		r.literal = "" // which takes the "*" of OPTIONS too
	}
	return r, nil
}

// Prefix returns the part of a path that stands for the route itself: its prefix, or else the
// directory that all its paths are in.
func Prefix(m config.Match) string {
	r, err := compile(m)
	switch {
	case err != nil || r.literal == "":
		return "/"
	case r.tier == tierPrefix:
		return r.literal
	}
	return r.literal[:strings.LastIndexByte(r.literal, '/')+1]
}

// parse puts a regular expression in the cheapest tier that means the same, and returns what its
// form adds to its priority. A dot matches a line break, or "%0A" would slip past ".*".
func (r *rule) parse(pattern string) (bonus int, err error) {
	tree, err := syntax.Parse(pattern, syntax.Perl|syntax.DotNL)
	if err != nil {
		return 0, err
	}
	rest := []*syntax.Regexp{tree}
	if tree.Op == syntax.OpConcat {
		rest = tree.Sub
	}
	if rest[0].Op == syntax.OpBeginText {
		rest = rest[1:]
	}
	for len(rest) > 0 && rest[0].Op == syntax.OpLiteral && rest[0].Flags&syntax.FoldCase == 0 {
		r.literal, rest = r.literal+string(rest[0].Rune), rest[1:]
	}
	anchored := len(rest) > 0 && rest[len(rest)-1].Op == syntax.OpEndText
	if anchored {
		rest, bonus = rest[:len(rest)-1], 100
	}
	switch {
	case len(rest) == 0 && anchored:
		r.tier = tierExact
		return 0, nil
	case len(rest) == 0, len(rest) == 1 && isAnything(rest[0]):
		return 0, nil
	}
	if strings.Contains(pattern, "|") {
		bonus -= 50
	}
	if len(rest) > 0 && rest[0].Op == syntax.OpLiteral { // one of any case counts like any other
		bonus += 100 * len(string(rest[0].Rune))
	}
	r.tier = tierRegexp
	r.pattern, err = regexp.Compile(`^(?s:` + pattern + `)`)
	return bonus, err
}

func isAnything(re *syntax.Regexp) bool {
	if re.Op == syntax.OpCapture {
		re = re.Sub[0]
	}
	return re.Op == syntax.OpStar && re.Sub[0].Op == syntax.OpAnyChar
}

func (r *rule) takesAll() bool { return r.tier == tierPrefix && len(r.literal) <= len("/") }

// outranks orders the rules of one host.
func (r *rule) outranks(other *rule) bool {
	switch {
	case r.rank != other.rank:
		return r.rank > other.rank
	case r.tier != other.tier:
		return r.tier > other.tier
	case len(r.literal) != len(other.literal):
		return len(r.literal) > len(other.literal)
	}
	return r.index < other.index
}

// overrules reports whether r wins over a rule for a more specific host.
func (r *rule) overrules(other *rule) bool {
	return r.rank > other.rank && (r.rank > rankManual || r.byPrefix && other.byPrefix)
}

// repeats reports whether nothing tells r from another rule with the same literal.
func (r *rule) repeats(other *rule) bool {
	return r.tier == other.tier && r.rank == other.rank &&
		(r.tier != tierRegexp || r.pattern.String() == other.pattern.String())
}

// matches reports whether r takes a path that begins with its literal.
func (r *rule) matches(path string) bool {
	switch r.tier {
	case tierExact:
		return len(path) == len(r.literal)
	case tierRegexp:
		return r.pattern.MatchString(path)
	default:
		return true
	}
}
