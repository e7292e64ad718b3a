// Package openapi describes the endpoints of a catalogue in an OpenAPI 3.1 document.
package openapi

import (
	"cmp"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/awsutils/cwproxy/internal/telemetry/catalogue"
)

// A Document is an OpenAPI document, to be encoded as JSON.
type Document struct {
	OpenAPI string                           `json:"openapi"`
	Info    info                             `json:"info"`
	Paths   map[string]map[string]*operation `json:"paths"`
}

type info struct {
	Title       string `json:"title"`
	Description string `json:"description"`
	Version     string `json:"version"`
}

type operation struct {
	Tags        []string            `json:"tags,omitempty"`
	Parameters  []parameter         `json:"parameters,omitempty"`
	RequestBody message             `json:"requestBody,omitzero"`
	Responses   map[string]*message `json:"responses"`
}

type parameter struct {
	Name     string `json:"name"`
	In       string `json:"in"`
	Required bool   `json:"required,omitempty"`
	Schema   schema `json:"schema"`
}

// A message is a request body or a response.
type message struct {
	Description string           `json:"description,omitempty"`
	Content     map[string]media `json:"content,omitempty"`
}

type media struct {
	Schema *schema `json:"schema"`
}

// New returns the document of a snapshot. The same snapshot always gives the same document.
func New(title string, endpoints []catalogue.Endpoint) *Document {
	d := &Document{
		OpenAPI: "3.1.0",
		Info:    info{Title: title, Description: "Inferred by cwproxy from samples of traffic.", Version: "observed"},
		Paths:   map[string]map[string]*operation{},
	}
	for i := range endpoints {
		if e := &endpoints[i]; describable(e.Method) {
			d.operation(e.Key).add(e)
		}
	}
	return d
}

// describable reports whether OpenAPI has a place for a method.
func describable(method string) bool {
	switch method {
	case http.MethodGet, http.MethodHead, http.MethodPost, http.MethodPut, http.MethodPatch,
		http.MethodDelete, http.MethodOptions, http.MethodTrace:
		return true
	}
	return false
}

// operation finds or makes the operation of an endpoint. Routes that share a path share it.
func (d *Document) operation(k catalogue.Key) *operation {
	path, parameters := templated(k.Template)
	if d.Paths[path] == nil {
		d.Paths[path] = map[string]*operation{}
	}
	item, method := d.Paths[path], strings.ToLower(k.Method)
	if item[method] == nil {
		item[method] = &operation{Parameters: parameters, Responses: map[string]*message{}}
	}
	return item[method]
}

// templated numbers the identifiers of a template, and escapes what a client sent that OpenAPI
// would take for syntax.
func templated(template string) (path string, parameters []parameter) {
	escape := strings.NewReplacer("{", "%7B", "}", "%7D", "?", "%3F", "#", "%23")
	parts := strings.Split(template, "{id}")
	parts[0] = escape.Replace(parts[0])
	for i := 1; i < len(parts); i++ {
		name := "id"
		if i > 1 {
			name += strconv.Itoa(i)
		}
		parts[i] = "{" + name + "}" + escape.Replace(parts[i])
		parameters = append(parameters, parameter{Name: name, In: "path", Required: true, Schema: text()})
	}
	return strings.Join(parts, ""), parameters
}

func (o *operation) add(e *catalogue.Endpoint) {
	if e.Route != "" && !slices.Contains(o.Tags, e.Route) {
		o.Tags = append(o.Tags, e.Route)
	}
	for _, name := range e.Query {
		known := func(p parameter) bool { return p.In == "query" && p.Name == name }
		if name != "" && !slices.ContainsFunc(o.Parameters, known) {
			o.Parameters = append(o.Parameters, parameter{Name: name, In: "query", Schema: text()})
		}
	}
	o.RequestBody.add(e.Request)

	status, description := "default", "Another status"
	if 100 <= e.Status && e.Status <= 599 {
		status = strconv.Itoa(e.Status)
		description = cmp.Or(http.StatusText(e.Status), "Status "+status)
	}
	if o.Responses[status] == nil {
		o.Responses[status] = &message{Description: description}
	}
	o.Responses[status].add(e.Response)
}

func (m *message) add(body catalogue.Body) {
	types := body.ContentTypes
	if len(types) == 0 && body.Count > 0 {
		types = []string{"*/*"}
	}
	for _, name := range types {
		s := new(schema)
		if name == "application/json" || strings.HasSuffix(name, "+json") {
			s = schemaOf(body.Shape)
		}
		if m.Content == nil {
			m.Content = map[string]media{}
		}
		m.Content[name] = media{either(m.Content[name].Schema, s)}
	}
}
