package app

import (
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path"
	"slices"
	"strings"
	"testing"
)

func TestImportsPointDown(t *testing.T) {
	// The foundations, with what each may import outside its own folder.
	foundations := map[string][]string{
		"field": nil, "config": nil, "live": nil, "http1": {"field"}, "exchange": {"field"},
	}
	for file, imported := range importsBetweenFolders(t) {
		from, _, _ := strings.Cut(file, "/")
		allowed, foundation := foundations[from]
		for _, to := range imported {
			if foundation && !slices.Contains(allowed, to) || to == "app" && from != "cli" || to == "cli" {
				t.Errorf("%s must not import %s", file, to)
			}
		}
	}
}

// importsBetweenFolders returns the other folders of internal/ that each file imports, tests aside.
func importsBetweenFolders(t *testing.T) map[string][]string {
	t.Helper()
	imports := map[string][]string{}
	err := fs.WalkDir(os.DirFS(".."), ".", func(file string, _ fs.DirEntry, err error) error {
		if err != nil || path.Ext(file) != ".go" || strings.HasSuffix(file, "_test.go") {
			return err
		}
		parsed, err := parser.ParseFile(token.NewFileSet(), "../"+file, nil, parser.ImportsOnly)
		if err != nil {
			return err
		}
		for _, spec := range parsed.Imports {
			ours, ok := strings.CutPrefix(strings.Trim(spec.Path.Value, `"`), "github.com/awsutils/cwproxy/internal/")
			if to, _, _ := strings.Cut(ours, "/"); ok && !strings.HasPrefix(file, to+"/") {
				imports[file] = append(imports[file], to)
			}
		}
		return nil
	})
	if err != nil || len(imports) == 0 {
		t.Fatalf("found imports in %d files: %v", len(imports), err)
	}
	return imports
}
