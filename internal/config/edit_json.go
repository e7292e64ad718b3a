package config

import (
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// A textSpan is the bytes from start up to end.
type textSpan struct{ start, end int }

// A jsonList is an array that is a member of the file's outer object.
type jsonList struct {
	text  string
	bare  string // text with blanks for its comments
	key   string
	value textSpan // the array, or null; zero if the member is absent
	items []textSpan
	found []Selector
}

var (
	jsonStringOrComment = regexp.MustCompile(`"(?:[^"\\]|\\.)*"|//[^\r\n]*|(?s:/\*.*?\*/)`)
	jsonStringOrTrailer = regexp.MustCompile(`"(?:[^"\\]|\\.)*"|,\s*[\]}]`)
)

const jsonBlanks = " \t\r\n"

func openJSONList(text string, list Listing) (editable, error) {
	l := &jsonList{text: text, key: string(list)}
	l.bare = jsonStringOrComment.ReplaceAllStringFunc(text, func(s string) string {
		if s[0] == '"' {
			return s
		}
		return strings.Repeat(" ", len(s))
	})
	strict := jsonStringOrTrailer.ReplaceAllStringFunc(l.bare, func(s string) string {
		if s[0] == '"' {
			return s
		}
		return " " + s[1:]
	})
	if !strings.HasPrefix(strings.TrimLeft(strict, jsonBlanks), "{") || !json.Valid([]byte(strict)) {
		return nil, errors.New("the file is not a JSON object")
	}
	eachJSONPart(strict, 0, func(key string, value textSpan) {
		if key == l.key {
			l.value = value
		}
	})
	if strict[l.value.start] == '[' {
		eachJSONPart(strict, l.value.start, func(_ string, item textSpan) {
			var object map[string]any
			_ = json.Unmarshal([]byte(strict[item.start:item.end]), &object) // else nothing picks it
			l.items, l.found = append(l.items, item), append(l.found, selectorOf(object))
		})
	}
	return l, nil
}

// eachJSONPart visits the values in the object or array at an offset of valid JSON.
func eachJSONPart(valid string, offset int, visit func(key string, value textSpan)) {
	decoder := json.NewDecoder(strings.NewReader(valid[offset:]))
	opening, _ := decoder.Token()
	for decoder.More() {
		var key string
		if opening == json.Delim('{') {
			token, _ := decoder.Token()
			key, _ = token.(string)
		}
		var raw json.RawMessage
		if decoder.Decode(&raw) != nil {
			return
		}
		end := offset + int(decoder.InputOffset())
		visit(key, textSpan{end - len(raw), end})
	}
}

func (l *jsonList) entries() []Selector { return l.found }

func (l *jsonList) add(object map[string]any) (string, error) {
	var b strings.Builder
	encoder := json.NewEncoder(&b)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("    ", "  ")
	if err := encoder.Encode(object); err != nil {
		return "", err
	}
	item := "\n    " + strings.TrimSpace(b.String())
	array := "[" + item + "\n  ]"
	switch {
	case l.value == textSpan{}:
		return l.appendBefore(strings.LastIndexByte(l.bare, '}'), fmt.Sprintf("\n  %q: %s", l.key, array)), nil
	case l.bare[l.value.start] != '[':
		return l.text[:l.value.start] + inLineEndingsOf(l.text, array) + l.text[l.value.end:], nil
	}
	return l.appendBefore(l.value.end-1, item), nil
}

// appendBefore adds a last part to the object or array that closes at an offset. The comma goes
// right after the part before, and the new part after any comments on that.
func (l *jsonList) appendBefore(closing int, part string) string {
	last := len(strings.TrimRight(l.bare[:closing], jsonBlanks))
	at := len(strings.TrimRight(l.text[:closing], jsonBlanks))
	comma := ","
	if strings.ContainsAny(l.bare[last-1:last], "[{,") {
		comma = ""
	}
	return l.text[:last] + comma + l.text[last:at] + inLineEndingsOf(l.text, part) + l.text[at:]
}

// remove takes the item, the comma that goes with it, and its lines if it had them to itself.
func (l *jsonList) remove(index int) string {
	item, text := l.items[index], []byte(l.text)
	after := len(l.bare) - len(strings.TrimLeft(l.bare[item.end:], jsonBlanks))
	if before := len(strings.TrimRight(l.bare[:item.start], jsonBlanks)) - 1; l.bare[after] == ',' {
		text = slices.Delete(text, after, after+1)
	} else if l.bare[before] == ',' {
		text = slices.Delete(text, before, before+1)
		item = textSpan{item.start - 1, item.end - 1}
	}
	head, tail := string(text[:item.start]), string(text[item.end:])
	indent := strings.TrimRight(head, " \t")
	if rest, ok := strings.CutPrefix(strings.TrimLeft(tail, " \t\r"), "\n"); ok && strings.HasSuffix(indent, "\n") {
		return indent + rest
	}
	return head + tail
}
