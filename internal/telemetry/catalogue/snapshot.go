package catalogue

import (
	"time"

	"github.com/awsutils/cwproxy/internal/telemetry/shape"
)

// A Key names an endpoint.
type Key struct {
	Route string `json:"route"`
	// Template is the path with {id} for each identifier. It always starts with a slash.
	Template string `json:"template"`
	Method   string `json:"method"`
	Status   int    `json:"status"`
}

// An Endpoint is what has been seen of one template, method and status on a route.
type Endpoint struct {
	Key
	// Host is that of the first request.
	Host string `json:"host"`
	// Count is the number of exchanges, and Samples how many of them were looked into.
	Count   int64     `json:"count"`
	Samples int64     `json:"samples"`
	First   time.Time `json:"first"`
	Last    time.Time `json:"last"`
	// Query has the names of the query's parameters, sorted.
	Query    []string `json:"query"`
	Request  Body     `json:"request"`
	Response Body     `json:"response"`
}

// A Body sums up the sampled bodies of one direction.
type Body struct {
	// Count is the number of samples that had a body.
	Count int64 `json:"count"`
	// ContentTypes are media types without parameters, sorted.
	ContentTypes []string `json:"content_types"`
	// Shape covers the bodies that were whole JSON documents, and is nil without any.
	Shape *shape.Node `json:"shape,omitempty"`
}

// A Drift is a change in the settled shape of an endpoint's answers.
type Drift struct {
	Time time.Time `json:"time"`
	Key
	Host    string   `json:"host"`
	Changes []Change `json:"changes"`
	// Omitted counts the changes beyond the bound on Changes.
	Omitted int `json:"omitted,omitempty"`
}

// A Change is what happened to one field.
type Change struct {
	// Field is a path such as items[].price.
	Field string `json:"field"`
	// Kind is [Appeared], [Vanished] or [Retyped].
	Kind string     `json:"change"`
	From shape.Type `json:"from,omitempty"`
	To   shape.Type `json:"to,omitempty"`
}

// The kinds of change.
const (
	Appeared = "appeared"
	Vanished = "vanished"
	Retyped  = "retyped"
)
