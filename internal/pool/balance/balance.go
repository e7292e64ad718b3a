// Package balance holds the ways to choose one of several backends. Each does its heavy work when it
// is built, so that a pick allocates nothing and costs the same however many there are.
package balance

import (
	"math/rand/v2"
	"sync/atomic"
)

// MaxNodes is the most that one picker chooses from.
const MaxNodes = 1 << 16

// A Node is a backend as a picker sees it.
type Node struct {
	// Name places the node in a hash table, alike in every process.
	Name string
	// Weight is at least 1.
	Weight int
	Load   *Load
}

// A Picker chooses among a fixed list of one or more nodes. Any goroutine may use it.
type Picker interface {
	// Pick returns an index into the list. Only the hashing pickers look at key.
	Pick(key uint64) int
}

// RoundRobin picks the nodes in turn. The count of turns outlives the picker, so that its successor
// does not begin with the first node again.
func RoundRobin(nodes []Node, turns *atomic.Uint64) Picker {
	return &roundRobin{uint64(len(nodes)), turns}
}

type roundRobin struct {
	size  uint64
	turns *atomic.Uint64
}

func (r *roundRobin) Pick(uint64) int { return int((r.turns.Add(1) - 1) % r.size) }

// Random picks any node with the same chance.
func Random(nodes []Node) Picker { return random(len(nodes)) }

type random int

func (r random) Pick(uint64) int { return rand.IntN(int(r)) }

// LeastConnections draws two nodes, and picks the one with less under way for its weight.
func LeastConnections(nodes []Node) Picker { return twoChoices(nodes) }

type twoChoices []Node

func (nodes twoChoices) Pick(uint64) int {
	i := rand.IntN(len(nodes))
	j := other(i, len(nodes))
	a, b := &nodes[i], &nodes[j]
	wa, wb := int64(a.Weight), int64(b.Weight)
	la, lb := a.Load.total()*wb, b.Load.total()*wa
	if la < lb || la == lb && rand.Int64N(wa+wb) < wa {
		return i
	}
	return j
}

// other draws an index below size that is not i, if there is one.
func other(i, size int) int {
	if size == 1 {
		return i
	}
	j := rand.IntN(size - 1)
	if j >= i {
		j++
	}
	return j
}

// shares returns the nodes' weights, halved as often as it takes to bring their sum within limit,
// but each at least 1. Halving leaves them as they were after most changes to the list.
func shares(nodes []Node, limit int) (each []int, sum int) {
	each = make([]int, len(nodes))
	for shift := 0; ; shift++ {
		sum = 0
		for i, n := range nodes {
			each[i] = max(1, n.Weight>>shift)
			sum += each[i]
		}
		if sum <= max(limit, len(nodes)) {
			return each, sum
		}
	}
}
