package openapi

import (
	"reflect"
	"regexp"
	"slices"
	"strings"

	"github.com/awsutils/cwproxy/internal/telemetry/shape"
)

// A schema is a JSON Schema. The zero value accepts anything.
type schema struct {
	Type       []string           `json:"type,omitempty"`
	Properties map[string]*schema `json:"properties,omitempty"`
	Patterns   map[string]*schema `json:"patternProperties,omitempty"`
	Values     *schema            `json:"additionalProperties,omitempty"`
	Items      *schema            `json:"items,omitempty"`
	AnyOf      []*schema          `json:"anyOf,omitempty"`
}

func text() schema { return schema{Type: shape.TypeString.Names()} }

// schemaOf claims only what samples can show. An exchange that was not sampled may lack a field,
// have one more, or hold a null or a fraction where the samples had none.
func schemaOf(n *shape.Node) *schema {
	if n == nil || n.Types.Essence() == 0 {
		return new(schema)
	}
	s := &schema{
		Type:       (n.Types.Essence() | shape.TypeNull).Names(),
		Properties: map[string]*schema{},
		Patterns:   map[string]*schema{},
	}
	for name, child := range n.Properties {
		if strings.HasPrefix(name, "$") { // tools take a key such as $ref for a keyword, wherever it is
			s.Patterns["^"+regexp.QuoteMeta(name)+"$"] = schemaOf(child)
		} else {
			s.Properties[name] = schemaOf(child)
		}
	}
	if n.Types&shape.TypeArray != 0 {
		s.Items = schemaOf(n.Items)
	}
	// Beside named fields, or in place of those cut off, the rule for a map's values would also
	// bind fields that were never seen.
	if n.Values != nil && len(n.Properties) == 0 && !n.Cut {
		s.Values = schemaOf(n.Values)
	}
	return s
}

// either returns a schema that accepts what a, which may be nil, or b does.
func either(a, b *schema) *schema {
	if a == nil {
		return b
	}
	choices := a.AnyOf
	if choices == nil {
		choices = []*schema{a}
	}
	if slices.ContainsFunc(choices, func(s *schema) bool { return reflect.DeepEqual(s, b) }) {
		return a
	}
	return &schema{AnyOf: append(choices, b)}
}
