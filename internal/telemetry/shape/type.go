package shape

import (
	"encoding/json"
	"slices"
	"strings"
)

// A Type is a set of JSON types. In JSON it is an array of their names in JSON Schema.
type Type uint8

// The JSON types. A number is a TypeInteger if it is written without a fraction or an exponent.
const (
	TypeObject Type = 1 << iota
	TypeArray
	TypeString
	TypeInteger
	TypeNumber
	TypeBoolean
	TypeNull
)

// Names returns the names of the types in the set.
func (t Type) Names() []string {
	names := []string{}
	for i, name := range [...]string{"object", "array", "string", "integer", "number", "boolean", "null"} {
		if t&(1<<i) != 0 {
			names = append(names, name)
		}
	}
	return names
}

// String returns the names, as in "string|null".
func (t Type) String() string { return strings.Join(t.Names(), "|") }

// MarshalJSON writes the names.
func (t Type) MarshalJSON() ([]byte, error) { return json.Marshal(t.Names()) }

// UnmarshalJSON reads the names.
func (t *Type) UnmarshalJSON(text []byte) error {
	var names []string
	err := json.Unmarshal(text, &names)
	*t = 0
	for one := TypeObject; one <= TypeNull; one <<= 1 {
		if slices.Contains(names, one.String()) {
			*t |= one
		}
	}
	return err
}

// Essence drops what depends on the values at hand: null goes, and integers count as numbers.
func (t Type) Essence() Type {
	if t&TypeInteger != 0 {
		t |= TypeNumber
	}
	return t &^ (TypeNull | TypeInteger)
}
