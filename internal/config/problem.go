package config

import (
	"regexp"
	"strconv"
	"strings"
)

// A Problem is one wrong setting.
type Problem struct {
	// Place says where the setting is, and Value what it holds there.
	Place, Value string
	// Mend says what is wrong and what would be accepted.
	Mend string
}

func (p Problem) String() string { return p.Place + "=" + quote(p.Value) + ": " + p.Mend }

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
