package balance

import (
	"cmp"
	"slices"
	"sync/atomic"
)

// maxRound bounds the turns in one round of a weighted schedule.
const maxRound = 1 << 16

// Weighted picks each node as often as its weight says, interleaved: a node of weight w has a turn
// due every 1/w of a round, and the earliest deadline goes first.
func Weighted(nodes []Node, turns *atomic.Uint64) Picker {
	type turn struct {
		due  float64
		node uint16
	}
	weights, sum := shares(nodes, maxRound)
	round := make([]turn, 0, sum)
	for i, weight := range weights {
		for k := range weight {
			round = append(round, turn{(float64(k) + 0.5) / float64(weight), uint16(i)})
		}
	}
	slices.SortFunc(round, func(a, b turn) int {
		return cmp.Or(cmp.Compare(a.due, b.due), cmp.Compare(a.node, b.node))
	})
	s := &schedule{make(table, sum), turns}
	for i, t := range round {
		s.round[i] = t.node
	}
	return s
}

type schedule struct {
	round table
	turns *atomic.Uint64
}

func (s *schedule) Pick(uint64) int { return s.round.Pick(s.turns.Add(1) - 1) }
