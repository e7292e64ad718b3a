package openapi

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/awsutils/cwproxy/internal/telemetry/catalogue"
	"github.com/awsutils/cwproxy/internal/telemetry/mask"
	"github.com/awsutils/cwproxy/internal/telemetry/shape"
)

func encode(t *testing.T, value any) string {
	t.Helper()
	text, err := json.Marshal(value)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func decode(t *testing.T, text string) any {
	t.Helper()
	value, err := jsonschema.UnmarshalJSON(strings.NewReader(text))
	if err != nil {
		t.Fatal(err)
	}
	return value
}

// posted returns an endpoint that was sent the samples.
func posted(status int, samples ...string) catalogue.Endpoint {
	tree := new(shape.Node)
	for _, sample := range samples {
		node, _ := shape.Parse([]byte(sample), mask.New([]string{"f0"}), time.Time{})
		tree.Merge(node, shape.MaxNodes-tree.Size())
	}
	return catalogue.Endpoint{
		Key:     catalogue.Key{Template: "/", Method: "POST", Status: status},
		Request: catalogue.Body{Count: tree.Count, ContentTypes: []string{"application/json"}, Shape: tree},
	}
}

func requestSchema(t *testing.T, endpoints ...catalogue.Endpoint) *jsonschema.Schema {
	t.Helper()
	compiler := jsonschema.NewCompiler()
	if err := compiler.AddResource("urn:test:api", decode(t, encode(t, New("api", endpoints)))); err != nil {
		t.Fatal(err)
	}
	return compiler.MustCompile("urn:test:api#/paths/~1/post/requestBody/content/application~1json/schema")
}

// model returns a maker of values of one random type. They may be null, lack fields, be empty, or
// be whole numbers by chance.
func model(r *rand.Rand, depth int) func() any {
	var next func() any
	switch kind := r.IntN(7); {
	case depth == 0 || kind < 2:
		next = []func() any{
			func() any { return "text" },
			func() any { return true },
			func() any { return float64(r.IntN(11)/10) / 2 },
		}[r.IntN(3)]
	case kind == 2:
		item := model(r, depth-1)
		next = func() any { return []any{item(), item()}[:r.IntN(3)] }
	case kind == 3:
		value := model(r, depth-1)
		next = func() any { return map[string]any{fmt.Sprint(r.Int()): value()} }
	default:
		fields := make([]func() any, r.IntN(6))
		for i := range fields {
			fields[i] = model(r, depth-1)
		}
		next = func() any {
			object := map[string]any{}
			for i, field := range fields {
				if r.IntN(5) >= i {
					object[fmt.Sprint("f", i)] = field()
				}
			}
			return object
		}
	}
	return func() any {
		if r.IntN(10) == 0 {
			return nil
		}
		return next()
	}
}

func TestSchemasAcceptAllTheTrafficThatWasSampled(t *testing.T) {
	for seed := range uint64(200) {
		r := rand.New(rand.NewPCG(seed, 0))
		var endpoints []catalogue.Endpoint
		var traffic []string
		for i := range 1 + r.IntN(2) {
			next := model(r, 4)
			bodies := make([]string, 50)
			for j := range bodies {
				bodies[j] = encode(t, next())
			}
			traffic = append(traffic, bodies...)
			endpoints = append(endpoints, posted(200+i, bodies[:1+r.IntN(10)]...))
		}
		compiled := requestSchema(t, endpoints...)
		for _, body := range traffic {
			if err := compiled.Validate(decode(t, body)); err != nil {
				t.Fatalf("seed %d: %s: %v", seed, body, err)
			}
		}
	}
}

func TestSchemasRefuseOtherTypes(t *testing.T) {
	compiled := requestSchema(t, posted(200, `{"n":1,"list":[{"s":"a"}],"by_id":{"7":true}}`, `{"n":"1"}`))
	for body, want := range map[string]bool{
		`{"n":1.5}`: true, `{"n":"x","new":1}`: true,
		`[]`: false, `{"n":true}`: false, `{"list":[{"s":1}]}`: false, `{"by_id":{"8":"x"}}`: false,
	} {
		if err := compiled.Validate(decode(t, body)); (err == nil) != want {
			t.Errorf("%s: %v", body, err)
		}
	}
}

func TestPathsParametersAndResponses(t *testing.T) {
	const template = "/{x}/{id}/{id}.png"
	key := func(route, path, method string, status int) catalogue.Key {
		return catalogue.Key{Route: route, Template: path, Method: method, Status: status}
	}
	got := encode(t, New("api", []catalogue.Endpoint{
		{Key: key("a", template, "GET", 200), Query: []string{"", "id"}, Response: catalogue.Body{Count: 1}},
		{Key: key("b", template, "GET", 799), Query: []string{"id"}},
		{Key: key("b", "/q", "QUERY", 200)},
	}).Paths)
	want := `{"/%7Bx%7D/{id}/{id2}.png":{"get":{"tags":["a","b"],"parameters":[` +
		`{"name":"id","in":"path","required":true,"schema":{"type":["string"]}},` +
		`{"name":"id2","in":"path","required":true,"schema":{"type":["string"]}},` +
		`{"name":"id","in":"query","schema":{"type":["string"]}}],"responses":{` +
		`"200":{"description":"OK","content":{"*/*":{"schema":{}}}},"default":{"description":"Another status"}}}}}`
	if got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}
