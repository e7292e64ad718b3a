package bind

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
	"unicode/utf8"
)

var variableName = regexp.MustCompile(`^[A-Za-z_]\w*$`)

// expand replaces each ${VAR} with its value, which is not expanded again, and each $${ with ${.
func expand(text string, lookup func(string) (string, bool)) (string, error) {
	if !strings.Contains(text, "${") {
		return text, nil
	}
	var out strings.Builder
	for {
		before, after, found := strings.Cut(text, "${")
		out.WriteString(before)
		if !found {
			return out.String(), nil
		}
		if strings.HasSuffix(before, "$") {
			out.WriteByte('{')
			text = after
			continue
		}
		name, rest, closed := strings.Cut(after, "}")
		if !closed || !variableName.MatchString(name) {
			return "", errors.New("want a variable's name in ${ }; write $${ for a literal ${")
		}
		value, set := lookup(name)
		if !set {
			return "", fmt.Errorf("the variable %s is not set; set it, or write $${ for a literal ${", name)
		}
		if !utf8.ValidString(value) {
			return "", fmt.Errorf("the variable %s does not hold UTF-8 text", name)
		}
		out.WriteString(value)
		text = rest
	}
}

// escape returns the string that stands for text itself, although it may hold a ${.
func escape(text string) string { return strings.ReplaceAll(text, "${", "$${") }
