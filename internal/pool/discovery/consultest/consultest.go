// Package consultest stands in for a Consul agent in tests. It serves the one call that discovery
// makes, and refuses anything else.
package consultest

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync/atomic"
	"testing"
)

// The token that may read, the service that exists, and the agent's datacenter.
const (
	Token      = "reader-token"
	Service    = "api"
	Datacenter = "dc1"
)

// An Instance is a registration of the service.
type Instance struct {
	Node, Address string
	Port, Weight  int
	Tags          []string
	Failing       bool
}

// An Agent is a running fake.
type Agent struct {
	*httptest.Server
	instances atomic.Pointer[[]Instance]
}

// New starts an agent.
func New(tb testing.TB, instances ...Instance) *Agent {
	a := new(Agent)
	a.Set(instances...)
	mux := http.NewServeMux()
	mux.HandleFunc("GET /v1/health/service/{name}", a.health)
	a.Server = httptest.NewServer(mux)
	tb.Cleanup(a.Close)
	return a
}

// Set replaces the instances.
func (a *Agent) Set(instances ...Instance) { a.instances.Store(&instances) }

func (a *Agent) health(w http.ResponseWriter, r *http.Request) {
	query, token := r.URL.Query(), r.Header.Get("X-Consul-Token")
	for key := range query {
		if !slices.Contains([]string{"passing", "tag", "dc"}, key) {
			http.Error(w, "unknown parameter "+key, http.StatusBadRequest)
			return
		}
	}
	switch {
	case token != "" && token != Token:
		http.Error(w, "ACL not found", http.StatusForbidden)
		return
	case query.Has("dc") && query.Get("dc") != Datacenter:
		http.Error(w, "No path to datacenter", http.StatusInternalServerError)
		return
	case token == "":
		w.Header().Set("X-Consul-Results-Filtered-By-Acls", "true")
	}
	type object = map[string]any
	entries := []object{}
	for _, i := range *a.instances.Load() {
		if token == "" || r.PathValue("name") != Service || i.Failing && query.Get("passing") == "true" ||
			query.Has("tag") && !slices.Contains(i.Tags, query.Get("tag")) {
			continue
		}
		entries = append(entries, object{
			"Node": object{"Node": "node", "Address": i.Node, "Datacenter": Datacenter},
			"Service": object{
				"Service": Service, "Address": i.Address, "Port": i.Port, "Tags": i.Tags,
				"Weights": object{"Passing": max(i.Weight, 1), "Warning": 1},
			},
		})
	}
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(entries)
}
