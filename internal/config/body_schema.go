package config

import (
	"encoding/json"
	"strings"

	"github.com/awsutils/cwproxy/internal/config/tree"
)

// Validating refuses the requests whose bodies do not fit a JSON Schema.
type Validating struct {
	// BodySchema is a JSON Schema for request bodies, as a table or as a string of JSON.
	BodySchema *tree.Node `toml:"body_schema"`
	// BodySchemaFile is a file that holds the schema, in place of body_schema.
	BodySchemaFile string `toml:"body_schema_file" kind:"path"`
	// BodySchemaMethods must have a body. With other methods, a body is validated if there is one.
	BodySchemaMethods []string `toml:"body_schema_methods" default:"POST,PUT,PATCH" kind:"method"`
	// BodySchemaMaxBytes bounds a body to be validated, which is held in memory; past it the answer is 413.
	BodySchemaMaxBytes int64 `toml:"body_schema_max_bytes" default:"1MB" kind:"buffer"`
}

// check leaves an inline schema as JSON in BodySchema.Text, with no trace of where it stood, so
// that equal schemas make equal routes.
func (v *Validating) check(c *checker) {
	switch inline := v.BodySchema; {
	case inline == nil && v.BodySchemaFile == "":
		if c.given(&v.BodySchemaFile) || c.given(&v.BodySchemaMethods) || c.given(&v.BodySchemaMaxBytes) {
			c.fail(&v.BodySchema, "add the schema, in body_schema or body_schema_file")
		}
	case v.BodySchemaMaxBytes == 0:
		c.fail(&v.BodySchemaMaxBytes, "want a size above zero, as the body is held in memory")
	case inline == nil:
	case v.BodySchemaFile != "":
		c.fail(&v.BodySchemaFile, "keep either body_schema or body_schema_file")
	case inline.Kind != tree.String:
		v.BodySchema = &tree.Node{Kind: tree.String, Text: nodeJSON(inline)}
	case json.Valid([]byte(inline.Text)):
		v.BodySchema = &tree.Node{Kind: tree.String, Text: inline.Text}
	default:
		c.fail(&v.BodySchema, "this text is not JSON; to name a file, use body_schema_file")
	}
}

// nodeJSON spells a value of either format as JSON.
func nodeJSON(n *tree.Node) string {
	quote := func(text string) string {
		quoted, _ := json.Marshal(text) // strings always encode
		return string(quoted)
	}
	items := make([]string, len(n.Items))
	for i, item := range n.Items {
		if items[i] = nodeJSON(item); n.Kind == tree.Table {
			items[i] = quote(item.Key) + ":" + items[i]
		}
	}
	switch n.Kind {
	case tree.Table:
		return "{" + strings.Join(items, ",") + "}"
	case tree.List:
		return "[" + strings.Join(items, ",") + "]"
	case tree.String, tree.Date:
		return quote(n.Text)
	case tree.Null:
		return "null"
	default:
		return n.Text
	}
}

type jsonValidating struct {
	// BodySchema is a JSON Schema for request bodies.
	BodySchema *tree.Node `json:"body_schema"`
	// BodySchemaFile is a file that holds the schema, in place of body_schema.
	BodySchemaFile string `json:"body_schema_file" kind:"path"`
	// BodySchemaMethods must have a body. With other methods, a body is validated if there is one.
	BodySchemaMethods []string `json:"body_schema_methods" default:"POST,PUT,PATCH" kind:"method"`
	// BodySchemaMaxBytes bounds a body to be validated, which is held in memory; past it the answer is 413.
	BodySchemaMaxBytes int64 `json:"body_schema_max_bytes" default:"1MB" kind:"buffer"`
}

func (j *jsonValidating) translate(t *translation) {
	v := &t.route.Validating
	carry(t, &v.BodySchema, &j.BodySchema)
	carry(t, &v.BodySchemaFile, &j.BodySchemaFile)
	carry(t, &v.BodySchemaMethods, &j.BodySchemaMethods)
	carry(t, &v.BodySchemaMaxBytes, &j.BodySchemaMaxBytes)
}
