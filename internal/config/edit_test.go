package config

import (
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"runtime"
	"testing"
)

func TestChangeTouchesOnlyItsEntry(t *testing.T) {
	add := Change{Add: []byte(`{"path_prefix":"/n"}`)}
	remove := func(prefix, host string) Change { return Change{Remove: Selector{Prefix: prefix, Host: host}} }
	const (
		item   = "\n    {\n      \"path_prefix\": \"/n\"\n    }"
		a, b   = `{"path_prefix":"/a"}`, `{"path_prefix":"/b","x":"// ,]"}`
		tableA = "[[proxy.mappings]]\npath_prefix = '/a' # a\nbody = '''\n[[proxy.mappings]]\n'''\nlist = [\n 1,\n] # end\n"
		tableB = "# about b\n[[proxy.mappings]]\npath_prefix = '/b'\n"
	)
	for _, tc := range []struct {
		path, text string
		change     Change
		want       string
		err        error
	}{
		{"g.json", `{"routes":[]}`, add, `{"routes":[` + item + `]}`, nil},
		{"g.json", `{"routes":[` + a + " // a\n]}", add, `{"routes":[` + a + ", // a" + item + "\n]}", nil},
		{"g.json", `{"routes":[` + a + `,]}`, add, `{"routes":[` + a + `,` + item + `]}`, nil},
		{"g.json", `{"routes":null}`, add, `{"routes":[` + item + "\n  ]}", nil},
		{"g.json", `{"x":{"routes":[]}}`, add, `{"x":{"routes":[]},` + "\n  \"routes\": [" + item + "\n  ]}", nil},
		{"g.json", "{\"routes\":[\n " + a + ",\n " + b + "\n]}", remove("/a", ""), "{\"routes\":[\n " + b + "\n]}", nil},
		{"g.json", `{"routes":[` + a + `,/*,*/` + b + `]}`, remove("/b", ""), `{"routes":[` + a + `/*,*/]}`, nil},
		{"g.json", `{"routes":[` + a + `,]}`, remove("/a", ""), `{"routes":[]}`, nil},
		{"g.json", `{"routes":[` + a + `]}`, remove("/a", "h"), "", ErrNoEntry},
		{"g.json", `{"routes":[{"path_prefix":"/n"}]}`, add, "", ErrConflict},
		{"g.json", `{"routes":[{"path":"/","host":"a"},{"path":"/","host":"b"}]}`, remove("/", ""), "", ErrConflict},
		{"g.toml", tableB, add, tableB + "\n[[proxy.mappings]]\npath_prefix = '/n'\n", nil},
		{"g.toml", "a = 1\r\n", add, "a = 1\r\n\r\n[[proxy.mapping]]\r\npath_prefix = '/n'\r\n", nil},
		{"g.toml", tableA + tableB, remove("/a", ""), tableB, nil},
		{"g.toml", tableA + "[admin]\n[proxy.mappings.cors]\nx = 1\n" + tableB, remove("/a", ""), "[admin]\n" + tableB, nil},
		{"g.toml", "[proxy]\nmapping = []\n", add, "", ErrConflict},
	} {
		tc.change.Version, tc.change.List = ChangeVersion, RouteListing
		var change Change
		if sent, err := json.Marshal(tc.change); err != nil || json.Unmarshal(sent, &change) != nil {
			t.Fatalf("%+v does not survive as JSON", tc.change)
		}
		got, _, err := change.Apply(&Source{Path: tc.path, Text: []byte(tc.text)})
		if !errors.Is(err, tc.err) {
			t.Errorf("%q: error %v, want %v", tc.text, err, tc.err)
		} else if err == nil && string(got.Text) != tc.want {
			t.Errorf("%q became\n%q, want\n%q", tc.text, got.Text, tc.want)
		}
	}
}

func FuzzChangeKeepsJSONValid(f *testing.F) {
	f.Add(`{"routes":[{"path":"/a"} , {"path":"/b"}]}`, `{"path":"/c","n":[1.5,"${A}"]}`)
	f.Add("{/**/\"routes\":[{\"path\":\"/a\"},//\n],}", `{"a":null}`)
	f.Add("[[proxy.mapping]]\npath = '/a'", `{"a":{"b":1}}`)
	f.Fuzz(func(t *testing.T, text, object string) {
		for _, c := range []Change{{Add: []byte(object)}, {Remove: Selector{Prefix: "/a"}}} {
			c.Version, c.List = ChangeVersion, RouteListing
			_, _, _ = c.Apply(&Source{Path: "g.toml", Text: []byte(text)}) // it must not panic
			got, _, err := c.Apply(&Source{Path: "g.json", Text: []byte(text)})
			if err == nil && json.Valid([]byte(text)) && !json.Valid(got.Text) {
				t.Errorf("%q became %q", text, got.Text)
			}
		}
	})
}

func TestSaveKeepsLinkModeAndEncoding(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("links and modes differ on Windows")
	}
	dir := t.TempDir()
	file, link := filepath.Join(dir, "real.toml"), filepath.Join(dir, "g.toml")
	err := errors.Join(os.WriteFile(file, []byte("\xff\xfe#\x00"), 0o600), os.Chmod(file, 0o640), os.Symlink(file, link))
	if err != nil {
		t.Fatal(err)
	}
	was, err := ReadFile(link)
	if err != nil {
		t.Fatal(err)
	}
	edited := *was
	edited.Text = []byte("#a")
	if err := edited.Save(was); err != nil {
		t.Fatal(err)
	}
	if err := (&Source{Path: link, Text: []byte("#b")}).Save(was); !errors.Is(err, ErrConflict) {
		t.Errorf("saving over a changed file: %v", err)
	}
	data, _ := os.ReadFile(file)
	info, _ := os.Stat(file)
	left, _ := os.ReadDir(dir)
	if string(data) != "\xff\xfe#\x00a\x00" || info.Mode() != 0o640 || len(left) != 2 {
		t.Errorf("the file holds %q with mode %v, among %v", data, info.Mode(), left)
	}
}
