package app

import (
	"net/http"

	"github.com/awsutils/cwproxy/internal/admin"
	"github.com/awsutils/cwproxy/internal/live"
	"github.com/awsutils/cwproxy/internal/pool"
	"github.com/awsutils/cwproxy/internal/transport"
)

func (p *proxy) connectionEndpoints(api *admin.API) {
	admin.List(api, "/v1/connpool/pools", "pools", p.transportStats)
	api.Handle("GET /v1/connpool/stats", p.connectionTotals)
}

func (p *proxy) transportStats(*http.Request) []transport.Stats {
	var all []transport.Stats
	seen := map[*transport.Transport]bool{}
	for _, t := range live.All[*transport.Transport](&p.state) {
		all, seen[t] = append(all, t.Stats()), true
	}
	for _, each := range live.All[*pool.Pool](&p.state) {
		for _, b := range each.Backends() {
			if t := b.Transport(); !seen[t] { // a discovered backend's
				all = append(all, t.Stats())
			}
		}
	}
	return all
}

// connections sums up those of several transports.
type connections struct {
	Active int   `json:"active"`
	Idle   int   `json:"idle"`
	Dialed int64 `json:"dialed"`
	Reused int64 `json:"reused"`
}

func (c connections) plus(s transport.Stats) connections {
	return connections{c.Active + max(0, s.Open-s.Idle), c.Idle + s.Idle, c.Dialed + s.Dialed, c.Reused + s.Reused}
}

func (p *proxy) connectionTotals(w http.ResponseWriter, r *http.Request) {
	var totals struct {
		Pools int `json:"pools"`
		connections
	}
	for _, s := range p.transportStats(r) {
		totals.Pools, totals.connections = totals.Pools+1, totals.plus(s)
	}
	admin.JSON(w, http.StatusOK, totals)
}
