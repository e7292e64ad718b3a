package config

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
)

// ChangeVersion is the version of the form in which a [Change] is stored or sent.
const ChangeVersion = 1

// A Change adds a route or pool to a config file's text, or removes one. It touches nothing else,
// so comments and ${VAR} survive. Whether the result is a valid config is for [Parse] to say.
type Change struct {
	Version int     `json:"version"`
	List    Listing `json:"list"`
	// Add is the new entry, with the keys of the file's format. Its strings are taken literally.
	Add json.RawMessage `json:"add,omitempty"`
	// Remove picks the entry to remove, if Add is empty.
	Remove Selector `json:"remove,omitzero"`
}

// A Listing names a list in the file that can be changed.
type Listing string

// The listings.
const (
	RouteListing Listing = "routes"
	PoolListing  Listing = "upstreams"
)

// A Selector picks an entry by its values as the file spells them. An empty field picks any.
type Selector struct {
	Name   string `json:"name,omitempty"`
	Prefix string `json:"prefix,omitempty"` // a route's path_prefix or path
	// Host decides between routes with one prefix. Without it, one for any host is preferred.
	Host string `json:"host,omitempty"`
}

// The ways in which a well-formed change can fail.
var (
	ErrConflict = errors.New("conflict")
	ErrNoEntry  = errors.New("not found")
)

// An editable is a list in the text of a file.
type editable interface {
	entries() []Selector
	add(object map[string]any) (string, error)
	remove(index int) string
}

// Apply returns src with the change made, and what to call the entry.
func (c Change) Apply(src *Source) (edited *Source, name string, err error) {
	if c.Version != ChangeVersion || c.List != RouteListing && c.List != PoolListing {
		return nil, "", fmt.Errorf("unknown change: version %d, list %q", c.Version, c.List)
	}
	open := openTOMLList
	if src.IsJSON() {
		open = openJSONList
	}
	list, err := open(string(src.Text), c.List)
	if err != nil {
		return nil, "", err
	}
	var text string
	entry := c.Remove
	if len(c.Add) > 0 {
		text, entry, err = addEntry(list, c.Add)
	} else {
		text, err = removeEntry(list, c.Remove)
	}
	if err != nil {
		return nil, "", err
	}
	next := *src
	next.Text = []byte(text)
	return &next, entry.label(), nil
}

// Explain words an error that the changed text caused in terms of the change: a pool that was
// removed is not a name misspelled. Any other error is returned as it is.
func (c Change) Explain(err error) error {
	problems, _ := errors.AsType[Problems](err)
	for _, p := range problems {
		if c.List == PoolListing && len(c.Add) == 0 && p.Value == c.Remove.Name {
			return fmt.Errorf("%q is still in use, under the key %q; remove what uses it first", p.Value, p.Key)
		}
	}
	return err
}

func addEntry(list editable, raw []byte) (string, Selector, error) {
	var object map[string]any
	decoder := json.NewDecoder(bytes.NewReader(raw))
	decoder.UseNumber()
	if err := decoder.Decode(&object); err != nil {
		return "", Selector{}, fmt.Errorf("want one JSON object: %w", err)
	}
	if _, err := decoder.Token(); !errors.Is(err, io.EOF) || len(object) == 0 {
		return "", Selector{}, errors.New("want one JSON object, with the entry's keys")
	}
	if _, err := literalValue(object); err != nil {
		return "", Selector{}, err
	}
	entry := selectorOf(object)
	if slices.ContainsFunc(list.entries(), entry.clashes) {
		return "", entry, fmt.Errorf("%w: %q exists already", ErrConflict, entry.label())
	}
	text, err := list.add(object)
	return text, entry, err
}

func removeEntry(list editable, s Selector) (string, error) {
	if s == (Selector{}) {
		return "", errors.New("say what to remove, by its name, prefix or host")
	}
	var picked, exact []int
	for i, e := range list.entries() {
		sameHost := strings.EqualFold(s.Host, e.Host)
		if cmp.Or(s.Name, e.Name) == e.Name && cmp.Or(s.Prefix, e.Prefix) == e.Prefix &&
			(s.Host == "" || sameHost) {
			picked = append(picked, i)
			if sameHost {
				exact = append(exact, i)
			}
		}
	}
	switch {
	case len(picked) == 0:
		return "", fmt.Errorf("%w: %q", ErrNoEntry, s.label())
	case len(picked) == 1:
		return list.remove(picked[0]), nil
	case len(exact) == 1:
		return list.remove(exact[0]), nil
	}
	return "", fmt.Errorf("%w: %d routes fit %q; give the host, prefix or name too",
		ErrConflict, len(picked), s.label())
}

func selectorOf(object map[string]any) Selector {
	text := func(key string) string { s, _ := object[key].(string); return s }
	return Selector{
		Name:   cmp.Or(text("name"), text("app")),
		Prefix: cmp.Or(text("path_prefix"), text("path")),
		Host:   text("host"),
	}
}

func (s Selector) label() string { return cmp.Or(s.Prefix, s.Name, s.Host) }

func (s Selector) clashes(other Selector) bool {
	if s.Name != "" && s.Name == other.Name {
		return true
	}
	return s.Prefix+s.Host != "" && s.Prefix == other.Prefix && strings.EqualFold(s.Host, other.Host)
}

// literalValue makes a decoded JSON value fit for either format, in place. It escapes ${, so that
// a caller of the API cannot read the proxy's environment.
func literalValue(value any) (_ any, err error) {
	switch v := value.(type) {
	case string:
		return strings.ReplaceAll(v, "${", "$${"), nil
	case json.Number:
		if n, err := v.Int64(); err == nil {
			return n, nil
		}
		return v.Float64()
	case []any:
		for i := range v {
			if v[i], err = literalValue(v[i]); err != nil {
				return nil, err
			}
		}
	case map[string]any:
		for key := range v {
			if strings.Contains(key, "${") {
				return nil, fmt.Errorf("the key %q may not hold ${", key)
			}
			if v[key], err = literalValue(v[key]); err != nil {
				return nil, err
			}
		}
	}
	return value, nil
}

// inLineEndingsOf returns addition with the line endings that text has.
func inLineEndingsOf(text, addition string) string {
	if strings.Contains(text, "\r\n") {
		return strings.ReplaceAll(addition, "\n", "\r\n")
	}
	return addition
}
