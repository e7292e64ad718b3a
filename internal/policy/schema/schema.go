// Package schema refuses the requests whose bodies do not fit a JSON Schema.
package schema

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"github.com/santhosh-tekuri/jsonschema/v6/kind"
	"golang.org/x/text/language"
	"golang.org/x/text/message"
)

// A refusal lists at most maxDetails faults, and cuts each one's path and reason at maxPartBytes.
const (
	maxDetails   = 10
	maxPartBytes = 200
)

// location is the base of a schema that has no $id. It has a path, so that a relative reference
// names another document and is refused.
const location = "cwproxy:///body_schema"

// A Schema is a compiled JSON Schema. It is safe for concurrent use.
type Schema struct{ compiled *jsonschema.Schema }

// Compile compiles a schema, of draft 2020-12 unless it names another. It reads nothing but text.
func Compile(text []byte) (*Schema, error) {
	document, err := parse(text, math.MaxInt64)
	if err != nil {
		return nil, err
	}
	compiler := jsonschema.NewCompiler()
	compiler.DefaultDraft(jsonschema.Draft2020)
	compiler.AssertFormat()
	compiler.UseLoader(noLoader{})
	if err := compiler.AddResource(location, document); err != nil {
		return nil, err
	}
	compiled, err := compiler.Compile(location)
	if err != nil {
		return nil, err
	}
	return &Schema{compiled}, nil
}

type noLoader struct{}

func (noLoader) Load(string) (any, error) {
	return nil, errors.New(`other documents are never loaded; copy this one into "$defs"`)
}

// faults returns what is wrong with a body, each as "PATH: REASON", or nil if it is valid.
func (s *Schema) faults(body []byte, maxValues int64) []string {
	document, err := parse(body, maxValues)
	if err == nil {
		err = s.compiled.Validate(document)
	}
	if err == nil {
		return nil
	}
	invalid, ok := errors.AsType[*jsonschema.ValidationError](err)
	if !ok {
		return []string{err.Error()}
	}
	details := appendDetails(nil, invalid, message.NewPrinter(language.English))
	slices.Sort(details)
	return slices.Compact(details)
}

func appendDetails(details []string, fault *jsonschema.ValidationError, words *message.Printer) []string {
	if len(fault.Causes) == 0 {
		return append(details, detail(fault.InstanceLocation, reason(fault.ErrorKind, words)))
	}
	for _, cause := range fault.Causes {
		if details = appendDetails(details, cause, words); len(details) == maxDetails {
			break
		}
	}
	return details
}

// reason words a fault without quoting a string of the body, which may be a secret: responses are logged.
func reason(fault jsonschema.ErrorKind, words *message.Printer) string {
	switch fault := fault.(type) {
	case *kind.Pattern:
		return fmt.Sprintf("does not match pattern '%s'", fault.Want)
	case *kind.Format:
		return "is not a valid " + fault.Want
	}
	return fault.LocalizedString(words)
}

// detail joins a path, as a JSON Pointer, and a reason. The whole body is "/".
func detail(path []string, reason string) string {
	steps := make([]string, len(path))
	for i, step := range path {
		steps[i] = strings.ReplaceAll(strings.ReplaceAll(clip(step), "~", "~0"), "/", "~1")
	}
	return clip("/"+strings.Join(steps, "/")) + ": " + clip(reason)
}

func clip(text string) string {
	if len(text) <= maxPartBytes {
		return text
	}
	return strings.ToValidUTF8(text[:maxPartBytes], "") + "..."
}
