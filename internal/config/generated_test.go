package config

import (
	"flag"
	"go/ast"
	goparser "go/parser"
	"go/token"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"
)

var update = flag.Bool("update", false, "rewrite the reference and the schemas under docs/")

const referenceHead = `# Config reference

Every key of both file formats. [config.md](config.md) says how files work and how values are written.
This page is generated from the doc comments in ` + "`internal/config`" + `.
`

func TestGeneratedDocsMatchTheModel(t *testing.T) {
	source, codec := readPackage(t), plainCodec()
	docs := func(owner reflect.Type, field reflect.StructField, key string) string {
		text := source.describe(owner, field, key)
		if text == "" {
			t.Errorf("%v.%s needs a doc comment", owner, field.Name)
		}
		return text
	}
	model, gateway := reflect.TypeFor[Config](), reflect.TypeFor[jsonConfig]()
	files := map[string]string{"reference.md": referenceHead +
		"\n## TOML\n" + codec.Reference(model, docs, heading("[", "]", "[[", "]]")) +
		"\n## JSON\n" + codec.Reference(gateway, docs, heading("", "", "", "[]"))}
	for format, root := range map[string]reflect.Type{"toml": model, "json": gateway} {
		schema, err := codec.Schema(root, "cwproxy config in "+strings.ToUpper(format), docs)
		if err != nil {
			t.Fatal(err)
		}
		files["config-"+format+".schema.json"] = string(schema)
	}
	for name, want := range files {
		path := filepath.Join("../../docs", name)
		if *update {
			if err := os.WriteFile(path, []byte(want), 0o600); err != nil {
				t.Fatal(err)
			}
		}
		if got, _ := os.ReadFile(path); string(got) != want {
			t.Errorf("docs/%s is stale; run go test ./internal/config -run Generated -update", name)
		}
	}
}

func heading(open, shut, openList, shutList string) func(string, bool) string {
	return func(path string, inList bool) string {
		if inList {
			return openList + path + shutList
		}
		return open + path + shut
	}
}

// A hook that a struct only inherits would run twice: for that struct, and for the one embedded.
func TestNoStructInheritsAHook(t *testing.T) {
	checkHooks(t, reflect.TypeFor[Config](), reflect.TypeFor[checkable]())
	checkHooks(t, reflect.TypeFor[jsonConfig](), reflect.TypeFor[translatable]())
}

func checkHooks(t *testing.T, root, hook reflect.Type) {
	t.Helper()
	source, name, seen := readPackage(t), hook.Method(0).Name, map[reflect.Type]bool{}
	var visit func(reflect.Type)
	visit = func(typ reflect.Type) {
		if typ = innermost(typ); typ.Kind() != reflect.Struct || typ.PkgPath() != root.PkgPath() || seen[typ] {
			return
		}
		seen[typ] = true
		runs, declared := reflect.PointerTo(typ).Implements(hook), source.methods[typ.Name()+"."+name]
		if runs && !declared {
			t.Errorf("%v inherits %s from a struct that it embeds; give it one of its own, even if empty", typ, name)
		}
		if declared && !runs {
			t.Errorf("%v.%s is never called, as its signature is not that of %v", typ, name, hook)
		}
		for field := range typ.Fields() {
			visit(field.Type)
		}
	}
	visit(root)
}

func innermost(t reflect.Type) reflect.Type {
	for t.Kind() == reflect.Pointer || t.Kind() == reflect.Slice || t.Kind() == reflect.Map {
		t = t.Elem()
	}
	return t
}

// packageSource is what only the package's source can tell, by "Type" and "Type.Member".
type packageSource struct {
	comments map[string]string
	methods  map[string]bool
}

func readPackage(t *testing.T) packageSource {
	t.Helper()
	source := packageSource{map[string]string{}, map[string]bool{}}
	paths, _ := filepath.Glob("*.go") // the pattern is valid
	for _, path := range paths {
		if strings.HasSuffix(path, "_test.go") {
			continue
		}
		file, err := goparser.ParseFile(token.NewFileSet(), path, nil, goparser.ParseComments)
		if err != nil {
			t.Fatal(err)
		}
		for _, decl := range file.Decls {
			source.add(decl)
		}
	}
	return source
}

func (s packageSource) add(decl ast.Decl) {
	switch decl := decl.(type) {
	case *ast.FuncDecl:
		if decl.Recv != nil {
			for node := range ast.Preorder(decl.Recv.List[0].Type) {
				if receiver, ok := node.(*ast.Ident); ok {
					s.methods[receiver.Name+"."+decl.Name.Name] = true
				}
			}
		}
	case *ast.GenDecl:
		for _, spec := range decl.Specs {
			if spec, ok := spec.(*ast.TypeSpec); ok {
				s.comments[spec.Name.Name] = decl.Doc.Text() + spec.Doc.Text()
				s.addFields(spec)
			}
		}
	}
}

func (s packageSource) addFields(spec *ast.TypeSpec) {
	if body, ok := spec.Type.(*ast.StructType); ok {
		for _, field := range body.Fields.List {
			for _, name := range field.Names {
				s.comments[spec.Name.Name+"."+name.Name] = field.Doc.Text()
			}
		}
	}
}

// describe returns a field's comment, or else its struct type's, with the key for the Go name.
func (s packageSource) describe(owner reflect.Type, field reflect.StructField, key string) string {
	if field.Tag.Get("ignored") != "" {
		return "Has no effect, and draws a warning."
	}
	name, subject := field.Name, "`"+key+"`"
	text := s.comments[owner.Name()+"."+name]
	if inner := innermost(field.Type); text == "" && inner.Kind() == reflect.Struct {
		name, text = inner.Name(), s.comments[inner.Name()]
		if field.Type.Kind() == reflect.Slice {
			subject = "Each of " + subject
		}
	}
	text = strings.Join(strings.Fields(text), " ")
	return regexp.MustCompile(`^(An? |The )?`+name+`\b`).ReplaceAllLiteralString(text, subject)
}
