package app

import (
	"fmt"
	"net/http"

	"github.com/awsutils/cwproxy/internal/admin"
	"github.com/awsutils/cwproxy/internal/cluster/share"
	"github.com/awsutils/cwproxy/internal/content/cache"
	"github.com/awsutils/cwproxy/internal/live"
	"github.com/awsutils/cwproxy/internal/pool"
	"github.com/awsutils/cwproxy/internal/pool/breaker"
	"github.com/awsutils/cwproxy/internal/pool/outlier"
)

// sharePool has the pool kept in step with the other nodes. One piece does that for all pools.
func (b *builder) sharePool(*poolPlan) error {
	p := b.proxy
	if p.cluster() == nil {
		return nil
	}
	live.KeepValue(b.live, "shared pools", func() *share.Pools {
		return share.NewPools(p.cluster(), func() []*pool.Pool { return live.All[*pool.Pool](&p.state) })
	})
	return nil
}

// shareChanges has what an operator tells one node reach all.
func (b *builder) shareChanges() error {
	p := b.proxy
	if p.cluster() == nil {
		return nil
	}
	followEvents(b, &share.Events[backendOrder]{Name: "backends", Apply: p.obey})
	followEvents(b, &share.Events[cache.Purge]{
		Name: "purges", Apply: p.purgeAsTold, Lost: func() { p.purge(cache.Purge{All: true}) },
	})
	live.KeepValue(b.live, "shared changes", func() *sharedChanges {
		return newSharedChanges(p, b.cfg)
	})
	return nil
}

// followEvents has this node, if it is one, follow a log from now on. Each log has a type of its own,
// by which [tellNodes] finds it.
func followEvents[T any](b *builder, events *share.Events[T]) {
	if events.Node, events.Log = b.cluster(), b.log; events.Node != nil {
		live.KeepValue(b.live, "events "+events.Name, func() *share.Events[T] { return events })
	}
}

// tellNodes passes on a call that this node has carried out. If it cannot, it answers the call and
// reports false.
func tellNodes[T any](p *proxy, w http.ResponseWriter, r *http.Request, event T) bool {
	for _, events := range live.All[*share.Events[T]](&p.state) {
		if err := events.Send(r.Context(), event); err != nil {
			admin.Error(w, http.StatusServiceUnavailable,
				fmt.Sprintf("done on this node only; repeat it on each node, or when Redis is back: %v", err))
			return false
		}
	}
	return true
}

// A backendOrder is an operator's command for one backend.
type backendOrder struct {
	Verb    string `json:"verb"`
	Pool    string `json:"pool"`
	Backend string `json:"backend"`
}

const (
	orderDrain   = "drain"
	orderUndrain = "undrain"
	orderReset   = "reset"
	orderUneject = "uneject"
)

// passOn ends a call that has been carried out on this node's backend.
func (p *proxy) passOn(w http.ResponseWriter, r *http.Request, verb string, b *pool.Backend) {
	if tellNodes(p, w, r, backendOrder{verb, b.Pool().ID, b.ID}) {
		admin.OK(w)
	}
}

// obey carries out an order. Drains are repeated by the node that gave them, so that of two that
// cross, the same one is the last everywhere.
func (p *proxy) obey(order backendOrder, own bool) {
	var b *pool.Backend
	if found := p.poolsByID()[order.Pool]; found != nil {
		b = found.Backend(order.Backend)
	}
	switch draining := order.Verb == orderDrain; {
	case b == nil:
	case draining || order.Verb == orderUndrain:
		if b.Held(pool.Draining) != draining && !b.Drain(draining) {
			p.log.Warn("not draining the last backend in rotation on this node",
				"event", "loadbalancer", "pool_id", order.Pool, "backend_id", b.ID)
		}
	case own:
	case order.Verb == orderReset:
		if monitor, ok := monitorOf[*breaker.Breaker](p, b); ok {
			monitor.Reset(b, "cluster")
		}
	case order.Verb == orderUneject:
		if monitor, ok := monitorOf[*outlier.Detector](p, b); ok {
			monitor.Uneject(b)
		}
	}
}

func (p *proxy) purgeAsTold(purge cache.Purge, own bool) {
	if !own {
		removed, _ := p.purge(purge)
		p.log.Info("cache purged", "event", "proxy.cache", "entries", removed, "by", "cluster")
	}
}
