// Package tree parses TOML and JSON into one kind of tree, whose nodes know where they stand in
// the text. It knows nothing of what the keys mean.
package tree

import (
	"fmt"
	"slices"
)

// maxDepth bounds how deeply lists and tables nest.
const maxDepth = 64

// A Kind is a type of value.
type Kind uint8

// The kinds.
const (
	Null Kind = iota
	Bool
	Number
	String
	Date
	List
	Table // in JSON, an object
)

// A Node is a value. If it is a member of a table, it has a key too.
type Node struct {
	Kind Kind
	// Key is the member's name, unquoted.
	Key string
	// Text is a scalar's value: a string unquoted, or a number in decimal.
	Text string
	// Items are a list's elements or a table's members, in order. A repeated key is there twice.
	Items []*Node
	// KeyStart is the byte offset of the key. Without a key it equals Start.
	KeyStart int
	// Start and End are the byte offsets of the value, with its quotes or brackets. TOML's lists
	// and tables, which may be scattered, have only a Start.
	Start, End int
}

// Get returns the first member with the given key. It returns nil if there is none, or n is nil.
func (n *Node) Get(key string) *Node {
	if n == nil || n.Kind != Table {
		return nil
	}
	for _, member := range n.Items {
		if member.Key == key {
			return member
		}
	}
	return nil
}

// A SyntaxError says where and why a text cannot be parsed.
type SyntaxError struct {
	Offset  int
	Message string
}

func (e *SyntaxError) Error() string { return fmt.Sprintf("at byte %d: %s", e.Offset, e.Message) }

// Lines holds the offsets at which the lines of a text begin.
type Lines []int

// NewLines finds the lines of text.
func NewLines(text []byte) Lines {
	lines := Lines{0}
	for i, c := range text {
		if c == '\n' {
			lines = append(lines, i+1)
		}
	}
	return lines
}

// At returns the number, counted from 1, of the line that holds the byte at offset.
func (l Lines) At(offset int) int {
	line, _ := slices.BinarySearch(l, offset+1)
	return line
}
