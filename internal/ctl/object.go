package ctl

import (
	"bytes"
	"encoding/json"
	"errors"
)

// An object is a JSON object that keeps its fields in order, which is that of a table's columns.
type object []field

type field struct {
	name  string
	value json.RawMessage
}

func (o object) get(name string) json.RawMessage {
	for _, f := range o {
		if f.name == name {
			return f.value
		}
	}
	return nil
}

// rows returns the field's value, if that is a list of objects.
func (f field) rows() (rows []object, ok bool) {
	err := json.Unmarshal(f.value, &rows)
	return rows, err == nil && rows != nil
}

func (o *object) UnmarshalJSON(data []byte) error {
	d := json.NewDecoder(bytes.NewReader(data))
	if open, _ := d.Token(); open != json.Delim('{') {
		return errors.New("want a JSON object")
	}
	for d.More() {
		name, err := d.Token()
		if err != nil {
			return err
		}
		f := field{name: name.(string)}
		if err := d.Decode(&f.value); err != nil {
			return err
		}
		*o = append(*o, f)
	}
	return nil
}

func (o object) MarshalJSON() ([]byte, error) {
	parts := make([][]byte, len(o))
	for i, f := range o {
		name, _ := json.Marshal(f.name) // a string cannot fail
		parts[i] = append(append(name, ':'), f.value...)
	}
	return []byte("{" + string(bytes.Join(parts, []byte(","))) + "}"), nil
}
