package app

import (
	"fmt"
	"math"
	"net/http"
	"slices"
	"strings"

	"github.com/awsutils/cwproxy/internal/admin"
	"github.com/awsutils/cwproxy/internal/live"
	"github.com/awsutils/cwproxy/internal/pool"
)

func (p *proxy) poolEndpoints(api *admin.API) {
	api.Handle("GET /v1/pools", listByPool(p, "pools", poolSummaries))
	api.Handle("GET /v1/backends", listByPool(p, "backends", memberViews))
	api.Handle("POST /v1/backends/drain", p.drainBackend(orderDrain))
	api.Handle("DELETE /v1/backends/drain", p.drainBackend(orderUndrain))
}

// listByPool is like [admin.List], for the pools that the parameter "pool" names, or all.
func listByPool[T any](p *proxy, list string, rows func([]*pool.Pool) []T) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		name := r.URL.Query().Get("pool")
		if found := p.poolsCalled(name); len(found) > 0 || name == "" {
			admin.JSON(w, http.StatusOK, map[string][]T{list: rows(found)})
			return
		}
		admin.Error(w, http.StatusNotFound, fmt.Sprintf("there is no pool %q; see `cwctl proxy pools`", name))
	}
}

type poolSummary struct {
	Pool     string `json:"pool"`
	Strategy string `json:"strategy"`
	HashKey  string `json:"hash_key,omitempty"`
	State    string `json:"state"`
	Active   int    `json:"active_backends"`
	Total    int    `json:"total_backends"`
	// Discovered reports that backends come and go without a reload.
	Discovered bool `json:"discovery"`
}

func poolSummaries(pools []*pool.Pool) []poolSummary {
	views := []poolSummary{}
	for _, each := range pools {
		settings := each.Settings()
		view := poolSummary{
			Pool: each.ID, Strategy: string(settings.Strategy), State: "healthy",
			Active: each.Active(), Total: len(each.Backends()), Discovered: settings.Discovered,
		}
		if settings.Strategy.Hashes() {
			view.HashKey = settings.HashKey.String()
		}
		if view.Active == 0 {
			view.State = "down"
		} else if view.Active < view.Total {
			view.State = "degraded"
		}
		views = append(views, view)
	}
	return views
}

// A memberView is a backend of a pool. Its connections are shared with the pools that reach it in
// the same way, and the rest is this pool's own.
type memberView struct {
	Pool    string `json:"pool"`
	Backend string `json:"backend"`
	connections
	ID        string  `json:"id"`
	State     string  `json:"state"`
	Weight    int     `json:"weight"`
	Backup    bool    `json:"backup,omitempty"`
	InFlight  int64   `json:"in_flight"`
	Elsewhere int64   `json:"in_flight_elsewhere,omitempty"` // on other nodes
	Attempts  int64   `json:"attempts"`
	Failures  int64   `json:"failures"`
	ErrorRate float64 `json:"error_rate"`
	LatencyMS float64 `json:"latency_ms"`
}

func memberViews(pools []*pool.Pool) []memberView {
	views := []memberView{}
	for _, each := range pools {
		for _, b := range each.Backends() {
			member := b.Member()
			attempts, failures := b.Counts()
			views = append(views, memberView{
				Pool: each.ID, Backend: b.URL.Redacted(), connections: connections{}.plus(member.Transport.Stats()),
				ID: b.ID, State: b.Holds().String(), Weight: member.Weight, Backup: member.Backup,
				InFlight: b.Load.Active.Load(), Elsewhere: b.Load.Remote.Load(),
				Attempts: attempts, Failures: failures,
				ErrorRate: math.Round(b.Load.ErrorRate()*1000) / 1000,
				LatencyMS: float64(b.Load.Latency().Microseconds()) / 1000,
			})
		}
	}
	return views
}

func (p *proxy) drainBackend(verb string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		query := r.URL.Query()
		switch b := p.findBackend(w, query.Get("pool"), query.Get("backend")); {
		case b == nil:
		case b.Drain(verb == orderDrain):
			p.passOn(w, r, verb, b)
		default:
			admin.Error(w, http.StatusConflict, b.ID+
				" is the last backend in rotation; add another first, or put the route in maintenance")
		}
	}
}

// poolName returns a pool's id without the host and path that tell routes of one name apart.
func poolName(id string) string {
	name, _, _ := strings.Cut(id, "@")
	return name
}

// poolsCalled returns the pool with the given id, or else those of that name. Empty stands for all.
func (p *proxy) poolsCalled(name string) []*pool.Pool {
	all := live.All[*pool.Pool](&p.state)
	if i := slices.IndexFunc(all, func(each *pool.Pool) bool { return each.ID == name }); i >= 0 {
		return all[i : i+1]
	}
	return slices.DeleteFunc(all, func(each *pool.Pool) bool { return name != "" && poolName(each.ID) != name })
}

func (p *proxy) poolsByID() map[string]*pool.Pool {
	byID := map[string]*pool.Pool{}
	for _, each := range live.All[*pool.Pool](&p.state) {
		byID[each.ID] = each
	}
	return byID
}

// findBackend returns the backend that a call names, or answers 404 and returns nil.
func (p *proxy) findBackend(w http.ResponseWriter, poolID, name string) *pool.Backend {
	var problem string
	switch found := p.poolsCalled(poolID); {
	case len(found) == 0 || poolID == "":
		problem = fmt.Sprintf("there is no pool %q; see `cwctl proxy pools`", poolID)
	case len(found) > 1:
		problem = fmt.Sprintf("several pools are called %q; give a whole id, such as %q", poolID, found[0].ID)
	default:
		if b := found[0].Backend(name); b != nil {
			return b
		}
		problem = fmt.Sprintf("pool %q has no backend %q; see `cwctl proxy backends`", poolID, name)
	}
	admin.Error(w, http.StatusNotFound, problem)
	return nil
}
