package tree

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2/unstable"
)

// ParseTOML parses a TOML document. A key or table that is defined twice is not an error here: it
// is in the tree twice. The error is a [*SyntaxError].
func ParseTOML(text []byte) (*Node, error) {
	b := tomlBuilder{members: map[memberID]member{}}
	b.parser.Reset(text)
	root := &Node{Kind: Table}
	table := root
	for b.err == nil && b.parser.NextExpression() {
		if e := b.parser.Expression(); e.Kind == unstable.KeyValue {
			b.keyValue(table, e, 0)
		} else {
			table = b.header(root, e)
		}
	}
	if err := b.parser.Error(); err != nil {
		return nil, tomlError(text, err)
	}
	if b.err != nil {
		return nil, b.err
	}
	return root, nil
}

type tomlBuilder struct {
	parser  unstable.Parser
	members map[memberID]member // those that later lines can add to
	err     *SyntaxError
}

type memberID struct {
	table *Node
	key   string
}

type member struct {
	*Node
	implied bool // a table that so far has only been a step in a longer key
}

// header returns the table that a [header] or [[header]] opens.
func (b *tomlBuilder) header(root *Node, e *unstable.Node) *Node {
	parent, key, at := b.descend(root, e)
	known := b.members[memberID{parent, key}]
	if e.Kind == unstable.Table {
		if known.implied {
			b.members[memberID{parent, key}] = member{Node: known.Node}
			return known.Node
		}
		return b.open(parent, key, at, Table, false)
	}
	list := known.Node
	if list == nil || list.Kind != List {
		list = b.open(parent, key, at, List, false)
	}
	table := &Node{Kind: Table, KeyStart: at, Start: at}
	list.Items = append(list.Items, table)
	return table
}

// descend follows a dotted key to the table that holds its last part, which it also returns.
func (b *tomlBuilder) descend(table *Node, e *unstable.Node) (parent *Node, key string, at int) {
	for parts := e.Key(); parts.Next(); {
		key, at = string(parts.Node().Data), int(parts.Node().Raw.Offset)
		if parts.IsLast() {
			break
		}
		switch next := b.members[memberID{table, key}]; {
		case next.Node == nil:
			table = b.open(table, key, at, Table, true)
		case next.Kind == List:
			table = next.Items[len(next.Items)-1]
		default:
			table = next.Node
		}
	}
	return table, key, at
}

func (b *tomlBuilder) open(parent *Node, key string, at int, kind Kind, implied bool) *Node {
	n := &Node{Kind: kind, Key: key, KeyStart: at, Start: at}
	parent.Items = append(parent.Items, n)
	b.members[memberID{parent, key}] = member{n, implied}
	return n
}

func (b *tomlBuilder) keyValue(table *Node, e *unstable.Node, depth int) {
	parent, key, at := b.descend(table, e)
	n := b.value(e.Value(), at, depth)
	n.Key, n.KeyStart = key, at
	parent.Items = append(parent.Items, n)
}

// value converts v. near stands in for its offset where the parser gives none.
func (b *tomlBuilder) value(v *unstable.Node, near, depth int) *Node {
	if v.Raw.Length > 0 {
		near = int(v.Raw.Offset)
	}
	n := &Node{Text: string(v.Data), KeyStart: near, Start: near, End: near + int(v.Raw.Length)}
	if depth > maxDepth {
		b.err = &SyntaxError{near, "lists and tables are nested too deeply"}
		return n
	}
	switch v.Kind {
	case unstable.Array:
		n.Kind = List
		for items := v.Children(); items.Next(); {
			n.Items = append(n.Items, b.value(items.Node(), near, depth+1))
		}
	case unstable.InlineTable:
		n.Kind = Table
		for members := v.Children(); members.Next(); {
			b.keyValue(n, members.Node(), depth+1)
		}
	case unstable.String:
		n.Kind = String
		if bytes.Contains(b.parser.Raw(v.Raw), []byte("\r\n")) {
			n.Text = strings.ReplaceAll(n.Text, "\r\n", "\n") // the value does not depend on the editor
		}
	case unstable.Bool:
		n.Kind = Bool
	case unstable.Integer, unstable.Float:
		n.Kind, n.Text = Number, decimal(n.Text)
	default:
		n.Kind = Date
	}
	return n
}

func decimal(number string) string {
	number = strings.TrimPrefix(strings.ReplaceAll(number, "_", ""), "+")
	if strings.ContainsAny(number, "xob") {
		if n, err := strconv.ParseInt(number, 0, 64); err == nil {
			return strconv.FormatInt(n, 10)
		}
	}
	return number
}

// unquotedText matches a line whose value begins like neither a TOML string nor a list or table.
var unquotedText = regexp.MustCompile(`^\s*[\w.-]+\s*=\s*[^\s"'\[{]`)

func tomlError(text []byte, err error) *SyntaxError {
	cause, ok := errors.AsType[*unstable.ParserError](err)
	if !ok {
		return &SyntaxError{0, err.Error()}
	}
	at := min(max(cap(text)-cap(cause.Highlight), 0), len(text)) // the highlight is a slice of text
	line, _, _ := bytes.Cut(text[bytes.LastIndexByte(text[:at], '\n')+1:], []byte("\n"))
	message := cause.Message
	if r, size := utf8.DecodeRune(text[at:]); size > 1 { // the parser would show its first byte
		message = fmt.Sprintf("unexpected character %q", r)
	}
	switch {
	case bytes.ContainsAny(line, "“”‘’"):
		message += `; use straight quotes (")`
	case bytes.ContainsRune(line, '\u00a0'):
		message += "; replace the line's no-break spaces with plain ones"
	case strings.Contains(message, "escape"):
		message += "; put text with backslashes in single quotes"
	case unquotedText.Match(line):
		message += `; text, durations and sizes go in quotes, such as "10s"`
	}
	return &SyntaxError{at, message}
}
