// Package catalogue learns the structure of each endpoint from samples of its traffic, and reports
// when that changes. It keeps no values. docs/catalogue.md gives the rules and the bounds.
package catalogue

import (
	"cmp"
	"slices"
	"sync"
)

// A Catalogue holds the endpoints. It is safe for concurrent use. It is a piece of package live, so
// live.All finds one if the catalogue is on.
type Catalogue struct {
	mu        sync.Mutex // guards drifts, and what the endpoints have learnt
	endpoints []*Endpoint
	drifts    []Drift
}

// Snapshot returns a copy of the endpoints, sorted by route, template, method and status.
func (c *Catalogue) Snapshot() []Endpoint {
	c.mu.Lock()
	defer c.mu.Unlock()
	all := []Endpoint{}
	for _, e := range c.endpoints {
		all = append(all, *e)
	}
	slices.SortFunc(all, func(a, b Endpoint) int {
		return cmp.Or(cmp.Compare(a.Route, b.Route), cmp.Compare(a.Template, b.Template),
			cmp.Compare(a.Method, b.Method), cmp.Compare(a.Status, b.Status))
	})
	return all
}

// Drifts returns the latest drifts, newest first.
func (c *Catalogue) Drifts() []Drift {
	c.mu.Lock()
	defer c.mu.Unlock()
	return append([]Drift{}, c.drifts...)
}
