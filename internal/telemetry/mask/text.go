package mask

import (
	"html"
	"strings"

	"github.com/awsutils/cwproxy/internal/telemetry/jsonstr"
)

// A Span says that the bytes from Start to End of a text are to be replaced.
type Span struct {
	Start, End int
	With       string
}

// Apply replaces spans, which must be in order and apart.
func Apply(text string, spans []Span) string {
	if len(spans) == 0 {
		return text
	}
	var out strings.Builder
	out.Grow(len(text) + len(spans)*len(Quoted))
	at := 0
	for _, s := range spans {
		out.WriteString(text[at:s.Start])
		out.WriteString(s.With)
		at = s.End
	}
	out.WriteString(text[at:])
	return out.String()
}

// Text masks text of any format, which may be broken or cut short. It knows JSON members,
// name=value pairs, "Name: value" lines, XML elements and attributes, and multipart fields.
func (n *Names) Text(text string) string {
	if len(text) <= n.shortest {
		return text
	}
	text = Apply(text, n.find(text))
	if strings.IndexByte(text, '&') < 0 {
		return text
	}
	// XML carries other documents behind character references.
	if plain := html.UnescapeString(text); plain != text {
		spans := n.find(plain)
		for _, s := range spans {
			if value := strings.Trim(plain[s.Start:s.End], `">/`); value != "" && value != Hidden {
				return Apply(plain, spans)
			}
		}
	}
	return text
}

// find also searches inside the values it has found, since a wrong guess at where one ends must
// not hide the next name. So that this stays linear, a text whose secrets overlap too often is
// masked to its end.
func (n *Names) find(text string) []Span {
	var spans []Span
	budget := 8 * len(text)
	for i := range len(text) {
		if text[i]-':' > '='-':' { // none of : ; < =
			continue
		}
		s, ok := n.secretAt(text, i)
		if !ok {
			continue
		}
		if budget -= s.End - i; budget < 0 {
			s.End = len(text)
		}
		for len(spans) > 0 && s.Start <= spans[len(spans)-1].End {
			last := spans[len(spans)-1]
			s = Span{min(last.Start, s.Start), max(last.End, s.End), last.With}
			spans = spans[:len(spans)-1]
		}
		if spans = append(spans, s); budget < 0 {
			break
		}
	}
	return spans
}

// secretAt returns the secret value that the punctuation at text[i] introduces.
func (n *Names) secretAt(text string, i int) (Span, bool) {
	switch text[i] {
	case ';':
		return Span{}, false
	case '<':
		return n.element(text, i)
	}
	// A name may be written wholly in escapes, and be part of a compound.
	name, quoted := nameAtEnd(text[max(0, i-6*n.longest-128):i])
	if n.HasField(name) {
		return valueAfter(text, i, quoted), true
	}
	if text[i] == '=' && strings.EqualFold(name, "name") {
		return n.part(text, i)
	}
	return Span{}, false
}

// nameAtEnd returns, decoded, the name that text ends with.
func nameAtEnd(text string) (name string, quoted bool) {
	end := len(text)
	for end > 0 && text[end-1] <= ' ' {
		end--
	}
	if end > 0 && isQuote(text[end-1]) {
		name = text[strings.LastIndexByte(text[:end-1], text[end-1])+1 : end-1]
		if strings.Contains(name, `\`) {
			unescaped, _ := jsonstr.AppendUnescaped(nil, strings.TrimRight(name, `\`))
			name = string(unescaped)
		}
		return name, true
	}
	start := end
	for start > 0 && !endsName(text[start-1]) {
		start--
	}
	name = text[start:end]
	if start > 0 && text[start-1] == '\\' { // the separator is a JSON escape, such as \u0026
		if len(name) > 5 && strings.HasPrefix(name, "u00") {
			name = name[5:]
		} else if strings.IndexAny(name, "nrt") == 0 {
			name = name[1:]
		}
	}
	return Unescape(name), false
}

func endsName(c byte) bool {
	switch c {
	case '&', ';', '?', '#', ',', '/', '\\', '"', '\'', '<', '>', '=', ':', '{', '(':
		return true
	}
	return c <= ' '
}

func isQuote(c byte) bool { return c == '"' || c == '\'' }

// valueAfter returns the value that follows the colon or equals sign at text[i].
func valueAfter(text string, i int, quotedName bool) Span {
	start := len(text) - len(strings.TrimLeft(text[i+1:], " \t\r\n"))
	if inside, end, ok := quotedAt(text, start); ok {
		return Span{inside, end, Hidden}
	}
	end := start
	if start < len(text) && (text[start] == '{' || text[start] == '[') {
		end = containerEnd(text, start)
	}
	switch {
	case text[i] == '=':
		return Span{i + 1, indexAny(text, end, "&\r\n"), Hidden}
	case quotedName:
		return Span{start, indexAny(text, end, ",}\r\n"), Quoted}
	}
	return Span{start, indexAny(text, end, "\r\n"), Hidden}
}

// quotedAt returns the bounds of the inside of the string that opens at text[i]. The quotes may
// be escaped, as they are where JSON travels in a JSON string.
func quotedAt(text string, i int) (start, end int, ok bool) {
	const maxEscapes = 7 // three levels of nesting
	escapes := 0
	for escapes < maxEscapes && i+escapes < len(text) && text[i+escapes] == '\\' {
		escapes++
	}
	start = i + escapes + 1
	if start > len(text) || !isQuote(text[start-1]) {
		return 0, 0, false
	}
	run := 0
	for end = start; end < len(text); end++ {
		// At this level of nesting, a backslash of the value takes 2*(escapes+1) of them.
		if text[end] == text[start-1] && run%(2*escapes+2) == escapes {
			return start, end - escapes, true
		}
		if run++; text[end] != '\\' {
			run = 0
		}
	}
	return start, len(text), true
}

// containerEnd returns where the object or array that opens at text[i] ends.
func containerEnd(text string, i int) int {
	for depth := 0; i < len(text); i++ {
		switch text[i] {
		case '{', '[':
			depth++
		case '}', ']':
			if depth--; depth == 0 {
				return i + 1
			}
		default:
			if start, end, ok := quotedAt(text, i); ok {
				i = end + start - i - 1 // the closing quote is as long as the opening one
			}
		}
	}
	return len(text)
}

// indexAny returns where the first of chars stands in text from i on, or else the end of text.
func indexAny(text string, i int, chars string) int {
	if n := strings.IndexAny(text[i:], chars); n >= 0 {
		return i + n
	}
	return len(text)
}

// after returns where the first mark in text from i on ends, or else the end of text.
func after(text string, i int, mark string) int {
	if n := strings.Index(text[i:], mark); n >= 0 {
		return i + n + len(mark)
	}
	return len(text)
}
