package config

import (
	"fmt"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"
)

// A tomlList is an array of tables under [proxy].
type tomlList struct {
	text     string
	spelling string // of its key, as the file has it
	items    []tomlItem
}

type tomlItem struct {
	tables []textSpan // its own lines and those of each table in it, which may lie apart
	values map[string]any
}

func openTOMLList(text string, list Listing) (editable, error) {
	singular := map[Listing]string{RouteListing: "mapping", PoolListing: "pool"}[list]
	l := &tomlList{text: text, spelling: singular}
	inList := func(path []string) bool {
		return len(path) >= 2 && path[0] == "proxy" && strings.TrimSuffix(path[1], "s") == singular
	}
	var parser unstable.Parser
	var table []string
	parser.Reset([]byte(text))
	for parser.NextExpression() {
		node := parser.Expression()
		key, lines := l.locate(node)
		isValue := node.Kind == unstable.KeyValue
		if !isValue {
			table = key
		}
		if node.Kind == unstable.ArrayTable && len(key) == 2 && inList(key) {
			l.spelling, l.items = key[1], append(l.items, tomlItem{values: map[string]any{}})
		}
		if inList(table) && len(l.items) > 0 {
			l.items[len(l.items)-1].take(node, key, lines, len(table) == 2)
		} else if path := slices.Concat(table, key); isValue && (inList(path) || len(path) == 1 && path[0] == "proxy") {
			return nil, fmt.Errorf("%w: only [[proxy.%s]] tables can be changed, and the file has %s inline",
				ErrConflict, singular, strings.Join(path, "."))
		}
	}
	return l, parser.Error()
}

// locate returns the key of a header or assignment, and the whole lines that it stands on.
func (l *tomlList) locate(node *unstable.Node) (key []string, lines textSpan) {
	for parts := node.Key(); parts.Next(); {
		key, lines.start = append(key, string(parts.Node().Data)), int(parts.Node().Raw.Offset)
	}
	end := max(lines.start, int(node.Raw.Offset+node.Raw.Length))
	lines = textSpan{strings.LastIndexByte(l.text[:lines.start], '\n') + 1, len(l.text)}
	if i := strings.IndexByte(l.text[end:], '\n'); i >= 0 {
		lines.end = end + i + 1
	}
	return key, lines
}

// take makes a header or assignment part of the item. own is false within its inner tables.
func (item *tomlItem) take(node *unstable.Node, key []string, lines textSpan, own bool) {
	if node.Kind != unstable.KeyValue {
		item.tables = append(item.tables, lines)
		return
	}
	item.tables[len(item.tables)-1].end = lines.end
	if own && len(key) == 1 && node.Value().Kind == unstable.String {
		item.values[key[0]] = string(node.Value().Data)
	}
}

func (l *tomlList) entries() []Selector {
	all := make([]Selector, len(l.items))
	for i, item := range l.items {
		all[i] = selectorOf(item.values)
	}
	return all
}

func (l *tomlList) add(object map[string]any) (string, error) {
	var b strings.Builder
	if !strings.HasSuffix(l.text, "\n") {
		b.WriteString("\n")
	}
	fmt.Fprintf(&b, "\n[[proxy.%s]]\n", l.spelling)
	if err := toml.NewEncoder(&b).SetTablesInline(true).Encode(object); err != nil {
		return "", err
	}
	return l.text + inLineEndingsOf(l.text, b.String()), nil
}

// remove takes each of the item's tables, with one blank line before it.
func (l *tomlList) remove(index int) string {
	text := l.text
	for _, lines := range slices.Backward(l.items[index].tables) {
		head := text[:lines.start]
		if strings.HasSuffix(head, "\n\n") || strings.HasSuffix(head, "\n\r\n") {
			head = strings.TrimSuffix(head[:len(head)-1], "\r")
		}
		text = head + text[lines.end:]
	}
	return text
}
