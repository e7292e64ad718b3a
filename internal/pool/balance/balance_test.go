package balance

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"testing"
	"time"
)

func nodesOf(weights ...int) []Node {
	nodes := make([]Node, len(weights))
	for i, w := range weights {
		nodes[i] = Node{fmt.Sprintf("10.0.%d.%d:80", i/256, i%256), w, new(Load)}
	}
	return nodes
}

func equalNodes(n int) []Node { return nodesOf(slices.Repeat([]int{1}, n)...) }

func pickers(nodes []Node) map[string]Picker {
	return map[string]Picker{
		"round_robin": RoundRobin(nodes, new(atomic.Uint64)), "random": Random(nodes),
		"weighted": Weighted(nodes, new(atomic.Uint64)), "least_conn": LeastConnections(nodes),
		"hash": Ring(nodes), "maglev": Maglev(nodes), "adaptive": Adaptive(nodes, new(atomic.Uint64)),
	}
}

func tally(p Picker, size, picks int) []int {
	counts := make([]int, size)
	for key := range picks {
		counts[p.Pick(Mix(uint64(key)))]++
	}
	return counts
}

func TestSharesFollowWeights(t *testing.T) {
	const picks = 100_000
	seeded := rand.New(rand.NewPCG(1, 2))
	for range 10 {
		weights, sum := make([]int, 2+seeded.IntN(10)), 0
		for i := range weights {
			weights[i] = 1 + seeded.IntN(9)
			sum += weights[i]
		}
		all := pickers(nodesOf(weights...))
		for name, tolerance := range map[string]float64{"weighted": 0.002, "maglev": 0.08, "hash": 0.25} {
			for i, got := range tally(all[name], len(weights), picks) {
				if want := picks * float64(weights[i]) / float64(sum); math.Abs(float64(got)/want-1) > tolerance {
					t.Errorf("%s %v: node %d got %d, want about %.0f", name, weights, i, got, want)
				}
			}
		}
	}
}

func TestEqualNodesGetEqualShares(t *testing.T) {
	all := pickers(equalNodes(7))
	for _, name := range []string{"round_robin", "random", "least_conn"} {
		if counts := tally(all[name], 7, 70_000); slices.Min(counts) < 9000 || slices.Max(counts) > 11_000 {
			t.Errorf("%s: %v", name, counts)
		}
	}
}

func TestWeightedInterleaves(t *testing.T) {
	p := Weighted(nodesOf(5, 3, 2), new(atomic.Uint64))
	var order []int
	for range 10 {
		order = append(order, p.Pick(0))
	}
	if want := []int{0, 1, 2, 0, 0, 1, 0, 2, 1, 0}; !slices.Equal(order, want) {
		t.Errorf("got %v, want %v", order, want)
	}
}

func TestHugeWeightsLeaveNobodyOut(t *testing.T) {
	all := pickers(nodesOf(65535, 65535, 65535, 1))
	for _, name := range []string{"weighted", "maglev", "hash"} {
		if counts := tally(all[name], 4, 400_000); counts[3] == 0 || counts[3] > 1000 {
			t.Errorf("%s: %v", name, counts)
		}
	}
}

func TestFewKeysMoveWhenANodeLeaves(t *testing.T) {
	seeded := rand.New(rand.NewPCG(3, 4))
	for _, size := range []int{2, 3, 10, 50, 200} {
		nodes, gone := equalNodes(size), seeded.IntN(size)
		rest := slices.Delete(slices.Clone(nodes), gone, gone+1)
		seeded.Shuffle(len(rest), func(i, j int) { rest[i], rest[j] = rest[j], rest[i] })
		before, after := pickers(nodes), pickers(rest)
		for name, allowed := range map[string]int{"hash": 0, "maglev": tableSize / 50} {
			moved := 0
			for key := range uint64(tableSize) {
				if was := before[name].Pick(key); was != gone && nodes[was].Name != rest[after[name].Pick(key)].Name {
					moved++
				}
			}
			if moved > allowed {
				t.Errorf("%s of %d: %d keys of other nodes moved", name, size, moved)
			}
		}
	}
}

func TestLeastConnectionsFillsByWeight(t *testing.T) {
	nodes := nodesOf(3, 1)
	nodes[0].Load.Remote.Store(100)
	p := LeastConnections(nodes)
	for range 300 {
		nodes[p.Pick(0)].Load.Active.Add(1)
	}
	if got := nodes[1].Load.Active.Load(); got != 100 {
		t.Errorf("the light node has %d of 400", got)
	}
}

func TestAdaptiveLeavesABadNodeAndComesBack(t *testing.T) {
	const ms = time.Millisecond
	for name, misbehave := range map[string]func(*Load){
		"slow":            func(l *Load) { l.Record(200*ms, false) },
		"quickly failing": func(l *Load) { l.Record(ms/10, true) },
	} {
		nodes := equalNodes(3)
		p := Adaptive(nodes, new(atomic.Uint64))
		shareOfFirst := func(first func(*Load)) float64 {
			const picks = 20_000
			got := 0.0
			for range picks {
				if i := p.Pick(0); i == 0 {
					first(nodes[0].Load)
					got++
				} else {
					nodes[i].Load.Record(10*ms, false)
				}
			}
			return got / picks
		}
		if share := shareOfFirst(misbehave); share > 0.03 || share < 0.005 {
			t.Errorf("a %s node got %.3f", name, share)
		}
		if share := shareOfFirst(func(l *Load) { l.Record(ms, false) }); share < 0.7 {
			t.Errorf("once %s and now the best, it got %.3f", name, share)
		}
	}
}

func TestAdaptiveLeavesANodeThatHangs(t *testing.T) {
	nodes := equalNodes(3)
	p := Adaptive(nodes, new(atomic.Uint64))
	for range 10_000 {
		if i := p.Pick(0); i == 0 {
			nodes[0].Load.Active.Add(1)
		} else {
			nodes[i].Load.Record(time.Millisecond, false)
		}
	}
	if stuck := nodes[0].Load.Active.Load(); stuck > 300 {
		t.Errorf("%d requests are stuck", stuck)
	}
}

func BenchmarkPick(b *testing.B) {
	for _, size := range []int{10, 1000} {
		for name, p := range pickers(equalNodes(size)) {
			b.Run(fmt.Sprint(name, "/", size), func(b *testing.B) {
				b.ReportAllocs()
				for key := uint64(0); b.Loop(); key = Mix(key) {
					p.Pick(key)
				}
			})
		}
	}
}
