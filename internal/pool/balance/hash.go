package balance

import (
	"slices"
	"strings"

	"github.com/cespare/xxhash/v2"
)

const (
	tableSize      = 65537 // prime, so that every stride visits every slot
	pointsPerShare = 256
	maxShares      = 4096
)

// A table gives each key the node of its slot.
type table []uint16

func (t table) Pick(key uint64) int { return int(t[key%uint64(len(t))]) }

// Mix returns a number that follows from key but looks unrelated to it. It is SplitMix64.
func Mix(key uint64) uint64 {
	key += 0x9e3779b97f4a7c15
	key = (key ^ key>>30) * 0xbf58476d1ce4e5b9
	key = (key ^ key>>27) * 0x94d049bb133111eb
	return key ^ key>>31
}

// Ring picks by consistent hashing: when a node leaves, only its own keys move. Each node has points
// on a circle of slots, and a slot belongs to the next point.
func Ring(nodes []Node) Picker {
	t := make(table, tableSize)
	claims := make([]uint64, tableSize) // of two points in one slot, the greater holds it
	weights, _ := shares(nodes, maxShares)
	for i, n := range nodes {
		point := xxhash.Sum64String(n.Name)
		for range weights[i] * pointsPerShare {
			point = Mix(point)
			if slot := point % tableSize; point > claims[slot] {
				claims[slot], t[slot] = point, uint16(i)
			}
		}
	}
	next := t[slices.IndexFunc(claims, func(claim uint64) bool { return claim != 0 })]
	for slot, claim := range slices.Backward(claims) {
		if claim != 0 {
			next = t[slot]
		}
		t[slot] = next
	}
	return t
}

// Maglev picks by Maglev hashing (Eisenbud et al., NSDI 2016). Its shares are more even than those
// of [Ring], at the price that a few other keys move too when a node leaves.
func Maglev(nodes []Node) Picker {
	type walker struct {
		node         int
		slot, stride uint64
	}
	walkers := make([]walker, len(nodes))
	for i, n := range nodes {
		sum := xxhash.Sum64String(n.Name)
		walkers[i] = walker{i, sum % tableSize, Mix(sum)%(tableSize-1) + 1}
	}
	slices.SortFunc(walkers, func(a, b walker) int { // the list's order must not matter
		return strings.Compare(nodes[a.node].Name, nodes[b.node].Name)
	})
	weights, _ := shares(nodes, maxShares)
	t, taken := make(table, tableSize), make([]bool, tableSize)
	for free, i := tableSize, 0; free > 0; i = (i + 1) % len(walkers) {
		w := &walkers[i]
		for range min(free, weights[w.node]) {
			for taken[w.slot] {
				w.slot = (w.slot + w.stride) % tableSize
			}
			t[w.slot], taken[w.slot] = uint16(w.node), true
			free--
		}
	}
	return t
}
