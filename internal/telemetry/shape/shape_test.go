package shape

import (
	"encoding/json"
	"maps"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/awsutils/cwproxy/internal/telemetry/mask"
)

func newParser() *Parser { return NewParser(mask.New([]string{"pw"})) }

func TestHashesAreThePublishedOnes(t *testing.T) {
	var h Hasher
	for text, want := range map[string]string{
		`{"field":"value"}`: "20e4cb", `{"result":"ok"}`: "c5b6ee", `"text"`: "4c9448",
		`{}`: "4a510c", `[]`: "1dbfdd", `{"a":[1,null,{"b":2},3]}`: "bef344",
	} {
		_, doc, _ := newParser().AppendJSON(nil, text)
		for range 2 { // computed, then remembered
			if got := h.Sum(doc.Signature); string(got[:]) != want {
				t.Errorf("%s hashes to %s, want %s", text, got, want)
			}
		}
	}
	for i := range 1000 {
		h.Sum([]byte(strconv.Itoa(i)))
	}
	if len(h.known) > 256 {
		t.Errorf("the hasher remembers %d signatures", len(h.known))
	}
}

func TestJSONIsMinifiedAndMasked(t *testing.T) {
	const text = `{ "n": 1.50e+3, "p\u0077": { "pw": [1] }, "u": "/?pw=x" }`
	out, doc, _ := newParser().AppendJSON(nil, text)
	got := []string{string(out), doc.Raw, string(doc.Signature)}
	want := []string{
		`{"n":1.50e+3,"pw":"[REDACTED]","u":"/?pw=[REDACTED]"}`,
		`{ "n": 1.50e+3, "p\u0077": "[REDACTED]", "u": "/?pw=[REDACTED]" }`,
		`o{n:v;pw:o{pw:a[v,];};u:v;}`,
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %q\nwant %q", got, want)
	}
}

func TestXMLBecomesAnObject(t *testing.T) {
	for text, want := range map[string]string{
		`<a/>`:                                   `{"a":{}}`,
		`<?xml version="1.0"?> <a> x &amp; </a>`: `{"a":"x &"}`,
		`<a id="">x<b>1</b><c/><b>2</b></a>`:     `{"a":{"#text":"x","@id":"","b":["1","2"],"c":{}}}`,
		`<n:a xmlns:n="u" xmlns="v" n:k="1"/>`:   `{"a":{"@k":"1"}}`,
		`<a pw="x"><pw><b/></pw></a>`:            `{"a":{"@pw":"[REDACTED]","pw":"[REDACTED]"}}`,
		`<a>`:                                    "", `<a/><b/>`: "", `text`: "", `<a/>text`: "",
		`<!DOCTYPE a [<!ENTITY e "x">]><a>&e;</a>`:             "",
		strings.Repeat("<a>", 65) + strings.Repeat("</a>", 65): "",
	} {
		if got, _, ok := newParser().AppendXML(nil, text); string(got) != want || ok != (want != "") {
			t.Errorf("%s became %s, want %s", text, got, want)
		}
	}
}

func FuzzJSONAgreesWithEncodingJSON(f *testing.F) {
	for _, seed := range []string{
		` {"b":[1,null,{"b":2},3,[],[]], "a":{"a!":1,"a":null,"a":true}} `, `-0.0E-1`, `01`, `1.`, `[1,]`,
		`{"\ud800":"\ud83d\ude00\n","\u00e9":"é` + "\xff" + `"}`, `{"a":1,}`, "1\x00", `nul`, `"a\`, ``,
		`{"pw":{"a":[1]},"b":"pw=1"}`, strings.Repeat(`[{"a":`, 20) + "1" + strings.Repeat("}]", 20),
		strings.Repeat("[", 300) + strings.Repeat("]", 300),
	} {
		f.Add(seed)
	}
	p := newParser()
	f.Fuzz(func(t *testing.T, text string) {
		out, doc, ok := p.AppendJSON(nil, text)
		if ok != json.Valid([]byte(text)) {
			if ok || strings.Count(text, "[")+strings.Count(text, "{") <= maxJSONDepth {
				t.Fatalf("%q: accepted is %t", text, ok)
			}
		}
		if !ok {
			return
		}
		if want := signatureOf(decode(t, text), 0); string(doc.Signature) != want {
			t.Fatalf("%q has signature %q, want %q", text, doc.Signature, want)
		}
		if !utf8.Valid(out) || !reflect.DeepEqual(decode(t, string(out)), decode(t, doc.Raw)) {
			t.Fatalf("%q differs from %q", out, doc.Raw)
		}
		if doc.Raw != text && !strings.Contains(strings.ToLower(text), "w") &&
			!strings.ContainsAny(text, `\%&iI`) {
			t.Fatalf("%q has no secret, and became %q", text, doc.Raw)
		}
	})
}

func decode(t *testing.T, text string) (v any) {
	t.Helper()
	d := json.NewDecoder(strings.NewReader(text))
	d.UseNumber()
	if err := d.Decode(&v); err != nil || !json.Valid([]byte(text)) {
		t.Fatalf("%q is not JSON: %v", text, err)
	}
	return v
}

// signatureOf follows the definition of a signature to the letter.
func signatureOf(v any, depth int) string {
	var parts []string
	switch v := v.(type) {
	case nil:
		return "n"
	case map[string]any:
		for _, key := range slices.Sorted(maps.Keys(v)) {
			parts = append(parts, key+":"+signatureOf(v[key], depth+1)+";")
		}
		parts = []string{"o{", strings.Join(parts, ""), "}"}
	case []any:
		for _, element := range v {
			parts = append(parts, signatureOf(element, depth+1))
		}
		slices.Sort(parts)
		parts = []string{"a[", strings.Join(append(slices.Compact(parts), ""), ","), "]"}
	default:
		return "v"
	}
	if depth >= 32 {
		return "x"
	}
	return strings.Join(parts, "")
}
