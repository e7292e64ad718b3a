package shadow

import (
	"strconv"

	"github.com/awsutils/cwproxy/internal/telemetry/shape"
)

// A Difference is one way in which a shadow's answer was not like the primary's.
type Difference struct {
	// Kind is "status", or for a field "missing", "added" or "type".
	Kind  string `json:"kind"`
	Field string `json:"field,omitempty"`
	// Primary and Shadow are the two statuses or types.
	Primary string `json:"primary,omitempty"`
	Shadow  string `json:"shadow,omitempty"`
}

func statusText(status int) string {
	if status == 0 {
		return "failed"
	}
	return strconv.Itoa(status)
}

// typesOf leaves out what depends on the values: null, and whether a number is whole.
func typesOf(n *shape.Node) shape.Type {
	if n == nil {
		return 0
	}
	types := n.Types &^ shape.TypeNull
	if types&shape.TypeInteger != 0 {
		return types&^shape.TypeInteger | shape.TypeNumber
	}
	return types
}

// differ appends the differences between two trees at path, naming only the outermost field of each.
// A null, an empty array and an empty map say nothing of a type, and so agree with any.
func differ(found []Difference, path string, primary, shadow *shape.Node) []Difference {
	was, is := typesOf(primary), typesOf(shadow)
	switch {
	case was == 0 || is == 0:
		return found
	case was != is:
		return append(found, Difference{"type", path, was.String(), is.String()})
	}
	for name, field := range primary.Properties {
		if lacks(shadow, name) && typesOf(field) != 0 {
			found = append(found, Difference{"missing", shape.Join(path, name), typesOf(field).String(), ""})
		}
		found = differ(found, shape.Join(path, name), field, shadow.Properties[name])
	}
	for name, field := range shadow.Properties {
		if lacks(primary, name) && typesOf(field) != 0 {
			found = append(found, Difference{"added", shape.Join(path, name), "", typesOf(field).String()})
		}
	}
	found = differ(found, shape.Join(path, shape.AnyKey), primary.Values, shadow.Values)
	return differ(found, shape.Join(path, shape.AnyItem), primary.Items, shadow.Items)
}

// lacks reports whether an object is known not to have a field.
func lacks(n *shape.Node, name string) bool { return n.Properties[name] == nil && !n.Cut && !n.Map }
