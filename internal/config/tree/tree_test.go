package tree

import (
	"encoding/json"
	"reflect"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2"
)

// plain converts a tree to what encoding/json would give.
func plain(n *Node) any {
	switch n.Kind {
	case Null:
		return nil
	case Bool:
		return n.Text == "true"
	case Number:
		return json.Number(n.Text)
	case List:
		items := []any{}
		for _, item := range n.Items {
			items = append(items, plain(item))
		}
		return items
	case Table:
		members := map[string]any{}
		for _, member := range n.Items {
			members[member.Key] = plain(member)
		}
		return members
	default:
		return n.Text
	}
}

func TestJSONNodesKnowTheirBytes(t *testing.T) {
	const text = "/* a */ {\"k\\n\" : [1, \"//\",], // b\n}"
	root, err := ParseJSON([]byte(text))
	if err != nil {
		t.Fatal(err)
	}
	if list := root.Get("k\n"); text[list.KeyStart:list.End] != `"k\n" : [1, "//",]` || text[list.Start] != '[' {
		t.Errorf("got %+v", list)
	}
}

func TestBrokenJSONIsRefused(t *testing.T) {
	for _, text := range []string{
		"", "{", "[,]", "[1,,]", "[1 2]", `{"a"}`, `{a:1}`, `"\`, `"\x"`, "\"a\nb\"", "01", "{} {}", "{} /*", "tru",
		strings.Repeat("[", 1<<20),
	} {
		if _, err := ParseJSON([]byte(text)); err == nil {
			t.Errorf("%.20q was accepted", text)
		}
	}
}

func FuzzJSONAgreesWithTheStandardLibrary(f *testing.F) {
	f.Add(`{"a": [1.5e3, -0, true, null, "\ud83d\ude00\"\\"], "": {}}`)
	f.Add("[1, /* a */ 2, // b\n]")
	f.Fuzz(func(t *testing.T, text string) {
		root, err := ParseJSON([]byte(text))
		if !json.Valid([]byte(text)) || !utf8.ValidString(text) || strings.Count(text, "[")+strings.Count(text, "{") > maxDepth {
			return
		}
		var want any
		decoder := json.NewDecoder(strings.NewReader(text))
		decoder.UseNumber()
		if err != nil || decoder.Decode(&want) != nil || !reflect.DeepEqual(plain(root), want) {
			t.Errorf("got %+v, %v; want %v", root, err, want)
		}
	})
}

func TestTOMLTablesNestAsInTheLibrary(t *testing.T) {
	const text = "a.b = 0x1_0\n[c.d]\ne = [{f.g = 'h'}, [+1]]\n[c]\ni = true\n[[j]]\n[j.k]\nl = 1\n[[j]]\n[[j.m]]\n[j.k]"
	root, err := ParseTOML([]byte(text))
	var library any
	if err != nil || toml.Unmarshal([]byte(text), &library) != nil {
		t.Fatal(err)
	}
	got, _ := json.Marshal(plain(root))
	if want, _ := json.Marshal(library); string(got) != string(want) {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}
