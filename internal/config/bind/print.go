package bind

import (
	"bytes"
	"fmt"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/awsutils/cwproxy/internal/config/tree"
)

// Mask is printed in place of a secret.
const Mask = "********"

// Print writes the struct that root points to as TOML, without the values that are defaults.
func (c *Codec) Print(root any) []byte {
	p := printer{Codec: c}
	p.table("", "", reflect.ValueOf(root).Elem())
	return bytes.TrimPrefix(p.out.Bytes(), []byte("\n"))
}

type printer struct {
	*Codec
	out bytes.Buffer
}

// changed returns the fields of a struct that differ from their defaults.
func (p *printer) changed(v reflect.Value) []*field {
	plan := p.plan(v.Type())
	var fields []*field
	for _, f := range plan.fields {
		value, standard := v.FieldByIndex(f.Index), plan.defaults.FieldByIndex(f.Index)
		if p.shapeOf(f.Type) == table {
			if len(p.changed(value)) > 0 { // its untagged fields do not count
				fields = append(fields, f)
			}
		} else if f.required || !reflect.DeepEqual(value.Interface(), standard.Interface()) {
			fields = append(fields, f)
		}
	}
	return fields
}

// table writes a struct's values, and then the tables in it. header must be written even if no
// value follows; without one, the path is written if needed.
func (p *printer) table(path, header string, v reflect.Value) {
	var lines []string
	var tables []*field
	for _, f := range p.changed(v) {
		if value := v.FieldByIndex(f.Index); p.hasHeader(value) {
			tables = append(tables, f)
		} else {
			lines = append(lines, f.key+" = "+p.inline(f, value)+"\n")
		}
	}
	if header == "" && path != "" && lines != nil {
		header = "[" + path + "]"
	}
	if header != "" {
		p.out.WriteString("\n" + header + "\n")
	}
	p.out.WriteString(strings.Join(lines, ""))
	for _, f := range tables {
		inner := strings.TrimPrefix(path+"."+f.key, ".")
		switch value := v.FieldByIndex(f.Index); value.Kind() {
		case reflect.Slice:
			for i := range value.Len() {
				p.table(inner, "[["+inner+"]]", value.Index(i))
			}
		case reflect.Pointer:
			p.table(inner, "["+inner+"]", value.Elem())
		default:
			p.table(inner, "", value)
		}
	}
}

func (p *printer) hasHeader(v reflect.Value) bool {
	shape := p.shapeOf(v.Type())
	return shape == table ||
		(shape == optional && !v.IsNil() || shape == list && v.Len() > 0) && p.shapeOf(v.Type().Elem()) == table
}

func (p *printer) inline(f *field, v reflect.Value) string {
	var items []string
	switch p.shapeOf(v.Type()) {
	case scalar:
		return p.scalar(f, v)
	case raw:
		n, _ := reflect.TypeAssert[*tree.Node](v)
		return inlineNode(n)
	case optional:
		return p.inline(f, v.Elem())
	case list:
		for i := range v.Len() {
			items = append(items, p.inline(f, v.Index(i)))
		}
		return "[" + strings.Join(items, ", ") + "]"
	case dictionary:
		for entries := v.MapRange(); entries.Next(); {
			items = append(items, quoteKey(entries.Key().String())+" = "+p.inline(f, entries.Value()))
		}
		slices.Sort(items)
	case table:
		for _, inner := range p.changed(v) {
			items = append(items, inner.key+" = "+p.inline(inner, v.FieldByIndex(inner.Index)))
		}
	}
	return inlineTable(items)
}

func (p *printer) scalar(f *field, v reflect.Value) string {
	text, quoted := p.format(v)
	switch {
	case f.secret && text != "" && text != "-": // those two say that there is no value
		return quote(Mask)
	case f.kind == "size" && v.CanInt() && v.Int() > 0:
		for i, unit := range []string{"GB", "MB", "KB"} {
			if size := int64(1) << (30 - 10*i); v.Int()%size == 0 {
				return quote(fmt.Sprint(v.Int()/size, unit))
			}
		}
	case quoted:
		return quote(escape(text))
	}
	return text
}

func inlineNode(n *tree.Node) string {
	items := make([]string, len(n.Items))
	for i, item := range n.Items {
		if items[i] = inlineNode(item); n.Kind == tree.Table {
			items[i] = quoteKey(item.Key) + " = " + items[i]
		}
	}
	switch n.Kind {
	case tree.Table:
		return inlineTable(items)
	case tree.List:
		return "[" + strings.Join(items, ", ") + "]"
	case tree.String, tree.Null:
		return quote(n.Text)
	default:
		return n.Text
	}
}

func inlineTable(members []string) string {
	if len(members) == 0 {
		return "{}"
	}
	return "{ " + strings.Join(members, ", ") + " }"
}

var bareKey = regexp.MustCompile(`^[\w-]+$`)

func quoteKey(key string) string {
	if bareKey.MatchString(key) {
		return key
	}
	return quote(key)
}

// quote writes a TOML string, whose escapes differ from Go's.
func quote(text string) string {
	var out strings.Builder
	out.WriteByte('"')
	for _, r := range text {
		switch {
		case r == '"' || r == '\\':
			out.WriteString(`\` + string(r))
		case r == '\n':
			out.WriteString(`\n`)
		case unicode.IsControl(r):
			fmt.Fprintf(&out, `\u%04X`, r)
		default:
			out.WriteRune(r)
		}
	}
	return out.String() + `"`
}
