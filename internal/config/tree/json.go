package tree

import (
	"encoding/json"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"
)

// ParseJSON parses JSON that may hold // and /* */ comments, and trailing commas. The error is a
// [*SyntaxError].
func ParseJSON(text []byte) (*Node, error) {
	p := jsonParser{text: string(text)}
	root, err := p.value(0)
	if err != nil {
		return nil, err
	}
	if p.skip(); p.at < len(p.text) {
		return nil, p.want("nothing after the closing bracket")
	}
	return root, nil
}

type jsonParser struct {
	text string
	at   int
}

var jsonNumber = regexp.MustCompile(`^-?(0|[1-9]\d*)(\.\d+)?([eE][-+]?\d+)?$`)

func (p *jsonParser) value(depth int) (*Node, error) {
	p.skip()
	n := &Node{KeyStart: p.at, Start: p.at}
	var err error
	switch {
	case depth > maxDepth:
		err = &SyntaxError{p.at, "lists and objects are nested too deeply"}
	case p.take('{'):
		n.Kind = Table
		n.Items, err = p.items('}', depth, p.member)
	case p.take('['):
		n.Kind = List
		n.Items, err = p.items(']', depth, p.value)
	case p.take('"'):
		n.Kind = String
		n.Text, err = p.quoted()
	default:
		n.Kind, n.Text, err = p.word()
	}
	n.End = p.at
	return n, err
}

// items reads up to and including the closing bracket.
func (p *jsonParser) items(closing byte, depth int, item func(int) (*Node, error)) ([]*Node, error) {
	var items []*Node
	for p.skip(); !p.take(closing); p.skip() {
		n, err := item(depth + 1)
		if err != nil {
			return nil, err
		}
		items = append(items, n)
		if p.skip(); p.take(closing) {
			break
		}
		if !p.take(',') {
			err := p.want("a comma or " + string(rune(closing)) + " after this value")
			err.Offset = n.End
			return nil, err
		}
	}
	return items, nil
}

func (p *jsonParser) member(depth int) (*Node, error) {
	start := p.at
	if !p.take('"') {
		return nil, p.want("a key in straight double quotes")
	}
	key, err := p.quoted()
	if err != nil {
		return nil, err
	}
	if p.skip(); !p.take(':') {
		return nil, p.want("a colon after the key")
	}
	n, err := p.value(depth)
	n.Key, n.KeyStart = key, start
	return n, err
}

// quoted reads the rest of a string whose opening quote has been taken.
func (p *jsonParser) quoted() (string, error) {
	start, escaped := p.at-1, false
	for ; p.at < len(p.text) && p.text[p.at] >= ' '; p.at++ {
		if p.text[p.at] == '\\' {
			escaped = true
			p.at++
		} else if p.take('"') {
			text := p.text[start+1 : p.at-1]
			if escaped && json.Unmarshal([]byte(p.text[start:p.at]), &text) != nil {
				return "", &SyntaxError{start, `the string has an unknown escape; write a backslash as \\`}
			}
			return text, nil
		}
	}
	return "", &SyntaxError{start, `the string is not closed; write a line break as \n and a tab as \t`}
}

func (p *jsonParser) word() (Kind, string, error) {
	word := p.text[p.at:]
	if end := strings.IndexFunc(word, endsWord); end >= 0 {
		word = word[:end]
	}
	var kind Kind
	switch {
	case word == "null":
	case word == "true" || word == "false":
		kind = Bool
	case jsonNumber.MatchString(word):
		kind = Number
	default:
		return Null, "", p.want("a number, true, false, a list, an object, or text in straight double quotes")
	}
	p.at += len(word)
	return kind, word, nil
}

func endsWord(r rune) bool { return unicode.IsSpace(r) || strings.ContainsRune(",]}/", r) }

func (p *jsonParser) take(c byte) bool {
	if p.at < len(p.text) && p.text[p.at] == c {
		p.at++
		return true
	}
	return false
}

// skip passes white space and comments. It stops before a comment that is never closed.
func (p *jsonParser) skip() {
	for p.at < len(p.text) {
		rest := p.text[p.at:]
		r, size := utf8.DecodeRuneInString(rest)
		switch {
		case unicode.IsSpace(r):
			p.at += size
		case strings.HasPrefix(rest, "//"):
			comment, _, _ := strings.Cut(rest, "\n")
			p.at += len(comment)
		case strings.HasPrefix(rest, "/*") && strings.Contains(rest[2:], "*/"):
			p.at += strings.Index(rest[2:], "*/") + len("/**/")
		default:
			return
		}
	}
}

// want says what should have come. It does not quote the text, which may be a secret.
func (p *jsonParser) want(what string) *SyntaxError {
	switch rest := p.text[p.at:]; {
	case rest == "":
		return &SyntaxError{len(strings.TrimRight(p.text, " \t\r\n")), "the text ends too soon; want " + what}
	case strings.HasPrefix(rest, "/*"):
		return &SyntaxError{p.at, "the comment is not closed with */"}
	case rest[0] == '#':
		return &SyntaxError{p.at, "a comment in JSON begins with //, not #"}
	}
	return &SyntaxError{p.at, "want " + what}
}
