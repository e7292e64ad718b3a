package harness

import (
	"encoding/json"
	"fmt"
	"reflect"
	"strings"
	"testing"
	"unicode/utf8"
)

// An Entry is one entry from standard output.
type Entry struct {
	// Line is the entry as it was written.
	Line string

	tb testing.TB
}

// Fields maps dotted paths, such as "response.status", to JSON text. "" stands for no such field.
type Fields map[string]string

// Entries returns the traffic entries written so far. A line that opens like JSON and is not fails
// the test; other lines, such as a child's, are skipped.
func (p *Process) Entries() []Entry {
	p.tb.Helper()
	return p.entries("TRAFFIC")
}

// HealthEntries is [Process.Entries] for health entries.
func (p *Process) HealthEntries() []Entry {
	p.tb.Helper()
	return p.entries("HEALTH")
}

func (p *Process) entries(kind string) []Entry {
	p.tb.Helper()
	var entries []Entry
	for line := range strings.Lines(p.Stdout()) {
		line, whole := strings.CutSuffix(line, "\n")
		if !whole || !strings.HasPrefix(line, "{") {
			continue
		}
		if !json.Valid([]byte(line)) || !utf8.ValidString(line) {
			p.tb.Fatalf("an entry is not valid JSON: %q", line)
		}
		if entry := (Entry{Line: line, tb: p.tb}); entry.Field("_t") == `"`+kind+`"` {
			entries = append(entries, entry)
		}
	}
	return entries
}

// Entry waits for the traffic entry with the given index, counted from 0.
func (p *Process) Entry(index int) Entry {
	p.tb.Helper()
	Eventually(p.tb, fmt.Sprint("entry ", index), func() bool { return len(p.Entries()) > index })
	return p.Entries()[index]
}

// Field returns the JSON text at a dotted path, or "" if there is none.
func (e Entry) Field(path string) string {
	value := json.RawMessage(e.Line)
	for key := range strings.SplitSeq(path, ".") {
		var object map[string]json.RawMessage
		if json.Unmarshal(value, &object) != nil {
			return ""
		}
		value = object[key]
	}
	return string(value)
}

// Expect checks the entry's fields. Key order and string escapes do not matter.
func (e Entry) Expect(want Fields) {
	e.tb.Helper()
	for path, text := range want {
		if got := e.Field(path); !sameJSON(got, text) {
			e.tb.Errorf("%s = %.300s, want %.300s\nin the entry %.200s", path, got, text, e.Line)
		}
	}
}

func sameJSON(a, b string) bool {
	var values [2]any
	for i, text := range []string{a, b} {
		decoder := json.NewDecoder(strings.NewReader(text))
		decoder.UseNumber()
		if decoder.Decode(&values[i]) != nil {
			return a == b
		}
	}
	return reflect.DeepEqual(values[0], values[1])
}
