package schema

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"unicode/utf8"
)

// These bound the work of validation, which uses exact arithmetic and keeps a path for each fault.
const (
	maxDepth       = 64
	maxNumberBytes = 400
	maxExponent    = 400
)

// A parser reads JSON that every reader takes the same way. With a repeated key, say, the value
// that was validated might not be the one that a backend uses.
type parser struct {
	tokens *json.Decoder
	path   []string // of the value being read
	room   int64    // for more values
}

// parse reads a document of at most maxValues values. Its error has the form "PATH: REASON".
func parse(text []byte, maxValues int64) (any, error) {
	if !utf8.Valid(text) {
		return nil, errors.New(detail(nil, "not valid UTF-8"))
	}
	p := parser{tokens: json.NewDecoder(bytes.NewReader(text)), room: maxValues}
	p.tokens.UseNumber()
	document, err := p.value()
	if err != nil {
		return nil, errors.New(detail(p.path, err.Error()))
	}
	if _, err := p.tokens.Token(); !errors.Is(err, io.EOF) {
		return nil, errors.New(detail(nil, "data follows the JSON value"))
	}
	return document, nil
}

func (p *parser) token() (json.Token, error) {
	token, err := p.tokens.Token()
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return nil, errors.New("invalid JSON: it ends too soon")
	} else if err != nil {
		return nil, fmt.Errorf("invalid JSON: %w", err)
	}
	return token, nil
}

func (p *parser) value() (any, error) {
	if p.room--; p.room < 0 {
		return nil, errors.New("too many values")
	}
	if len(p.path) > maxDepth {
		return nil, fmt.Errorf("nested more than %d deep", maxDepth)
	}
	token, err := p.token()
	switch token {
	case json.Delim('{'):
		return p.object()
	case json.Delim('['):
		return p.array()
	}
	if number, ok := token.(json.Number); ok && !modest(string(number)) {
		return nil, errors.New("number out of range")
	}
	return token, err
}

func (p *parser) object() (any, error) {
	members := map[string]any{}
	for p.tokens.More() {
		token, err := p.token()
		if err != nil {
			return nil, err
		}
		key, _ := token.(string) // the decoder allows nothing else here
		p.path = append(p.path, key)
		if _, repeated := members[key]; repeated {
			return nil, errors.New("duplicate key")
		}
		if members[key], err = p.value(); err != nil {
			return nil, err
		}
		p.path = p.path[:len(p.path)-1]
	}
	_, err := p.token()
	return members, err
}

func (p *parser) array() (any, error) {
	items := []any{}
	for p.tokens.More() {
		p.path = append(p.path, strconv.Itoa(len(items)))
		item, err := p.value()
		if err != nil {
			return nil, err
		}
		items, p.path = append(items, item), p.path[:len(p.path)-1]
	}
	_, err := p.token()
	return items, err
}

// modest reports whether a number is cheap to hold exactly, as 1e999999 is not.
func modest(number string) bool {
	exponent := "0"
	if i := strings.IndexAny(number, "eE"); i >= 0 {
		exponent = number[i+1:]
	}
	n, err := strconv.Atoi(exponent)
	return len(number) <= maxNumberBytes && err == nil && -maxExponent <= n && n <= maxExponent
}
