package bind

import (
	"encoding/json"
	"fmt"
	"reflect"
	"strings"
)

// Reference returns Markdown with a section for each table under root and a row for each key.
// heading names the table at a dotted path, which may be one of a list.
func (c *Codec) Reference(root reflect.Type, docs Docs, heading func(path string, inList bool) string) string {
	r := referenceWriter{Codec: c, docs: docs, heading: heading, described: map[reflect.Type]string{}}
	r.section(root, "", "", "")
	return r.out.String()
}

type referenceWriter struct {
	*Codec
	docs      Docs
	heading   func(path string, inList bool) string
	described map[reflect.Type]string // the heading under which each type is
	out       strings.Builder
}

func (r *referenceWriter) section(t reflect.Type, path, heading, about string) {
	if heading != "" {
		fmt.Fprintf(&r.out, "\n### `%s`\n\n%s\n", heading, about)
	}
	if earlier, ok := r.described[t]; ok {
		fmt.Fprintf(&r.out, "Its keys are those of `%s`.\n", earlier)
		return
	}
	r.described[t] = heading
	var tables []*field
	top := "\n| Key | Type | Default | Meaning |\n|---|---|---|---|\n"
	for _, f := range r.plan(t).fields {
		if r.shapeOf(r.leaf(f.Type)) == table {
			tables = append(tables, f)
			continue
		}
		fmt.Fprintf(&r.out, "%s| `%s` | %s | %s | %s |\n", top, f.key, r.typeName(f, f.Type),
			r.defaultCell(t, f), strings.ReplaceAll(r.about(f), "|", `\|`))
		top = ""
	}
	for _, f := range tables {
		inner := strings.TrimPrefix(path+"."+f.key, ".")
		r.section(r.leaf(f.Type), inner, r.heading(inner, r.shapeOf(f.Type) == list), r.about(f))
	}
}

func (r *referenceWriter) about(f *field) string {
	text := strings.NewReplacer("*", `\*`, "<", `\<`).Replace(r.docs(f.owner, f.StructField, f.key))
	if len(f.aliases) > 0 {
		text += " Also spelled `" + strings.Join(f.aliases, "`, `") + "`."
	}
	return text
}

func (r *referenceWriter) defaultCell(t reflect.Type, f *field) string {
	switch {
	case f.required:
		return "required"
	case f.Tag.Get("default") != "":
		text, _ := json.Marshal(r.standard(f, r.plan(t).defaults.FieldByIndex(f.Index))) // scalars always do
		return "`" + strings.ReplaceAll(string(text), `","`, `", "`) + "`"
	case f.Type.Kind() == reflect.Bool:
		return "`false`"
	}
	return ""
}

func (r *referenceWriter) typeName(f *field, t reflect.Type) string {
	switch r.shapeOf(t) {
	case raw:
		return "any"
	case optional:
		return r.typeName(f, t.Elem())
	case list:
		return "list of " + r.typeName(f, t.Elem())
	case dictionary:
		return "map to " + r.typeName(f, t.Elem())
	default:
		if len(f.enum) > 0 {
			return "`" + strings.Join(f.words(), "`, `") + "`"
		}
		return r.scalarName(f, t)
	}
}
