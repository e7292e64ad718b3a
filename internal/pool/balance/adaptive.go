package balance

import (
	"cmp"
	"math/rand/v2"
	"sync/atomic"
	"time"
)

const (
	learningPicks = 50
	exploreOneIn  = 20
	// failurePrice is the wait that a backend that always fails is taken to be worth.
	failurePrice = 10 * time.Second
)

// Adaptive picks in turn at first. After that it picks the best node, except for one time in twenty,
// when it picks any, to notice a recovery. The best is found without a search: the holder of that
// title meets one challenger at each pick.
func Adaptive(nodes []Node, turns *atomic.Uint64) Picker {
	return &adaptive{nodes: nodes, learning: roundRobin{uint64(len(nodes)), turns}}
}

type adaptive struct {
	nodes    []Node
	learning roundRobin
	best     atomic.Int32
}

func (a *adaptive) Pick(key uint64) int {
	if a.learning.turns.Load() < learningPicks {
		return a.learning.Pick(key)
	}
	if rand.IntN(exploreOneIn) == 0 {
		return rand.IntN(len(a.nodes))
	}
	best := int(a.best.Load())
	rival := other(best, len(a.nodes))
	held, challenging := a.nodes[best].Load, a.nodes[rival].Load
	if cost(challenging, held) >= cost(held, challenging) {
		return best
	}
	a.best.Store(int32(rival))
	return rival
}

// cost estimates the wait for one more request. It grows with the requests under way, so that the
// best node is not swamped and one that hangs is left alone before anything has timed out. A stray
// failure adds little, and a run of them a great deal. A node not yet timed is taken to be like peer.
func cost(l, peer *Load) float64 {
	latency, rate := float64(cmp.Or(l.Latency(), peer.Latency(), 1)), l.ErrorRate()
	return (latency + rate*rate*rate*rate*float64(failurePrice)) * float64(1+l.total())
}
