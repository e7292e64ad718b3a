package config

import (
	"regexp"
	"strconv"
	"strings"
	"unicode"
)

// A Problem is one wrong setting.
type Problem struct {
	// Place says where the setting is, and Value what it holds there.
	Place, Value string
	// Line and Key are set for a problem in a file. Place is then "file:line".
	Line int
	Key  string
	// Mend says what is wrong and what would be accepted.
	Mend string
}

func (p Problem) String() string {
	key := p.Key
	if strings.ContainsFunc(key, unicode.IsControl) {
		key = quote(key)
	}
	switch {
	case p.Line == 0:
		return p.Place + "=" + quote(p.Value) + ": " + p.Mend
	case key == "":
		return p.Place + ": " + p.Mend
	case p.Value == "":
		return p.Place + ": " + key + ": " + p.Mend
	}
	return p.Place + ": " + key + " = " + quote(p.Value) + ": " + p.Mend
}

// Problems is the error that a reader returns: everything that is wrong, a line each.
type Problems []Problem

func (ps Problems) Error() string {
	lines := make([]string, len(ps))
	for i, p := range ps {
		lines[i] = p.String()
	}
	return strings.Join(lines, "\n")
}

var urlPassword = regexp.MustCompile(`([^:/@]*):[^/@][^@]*@`)

// quote makes a value fit for a message: on one line, and without the password of any URL in it.
func quote(value string) string {
	return strconv.Quote(urlPassword.ReplaceAllString(value, "$1:xxxxx@"))
}
