package share

import (
	"log/slog"
	"net/url"
	"testing"
	"time"

	"github.com/awsutils/cwproxy/internal/leaktest"
	"github.com/awsutils/cwproxy/internal/pool"
)

func TestMain(m *testing.M) { leaktest.Main(m) }

// A witness is a monitor that counts what it is asked to adopt.
type witness struct {
	adopted int
	reaches bool
}

func (w *witness) Watch(*pool.Backend) pool.Watch { return w }
func (w *witness) Stop()                          {}
func (w *witness) Findings() []pool.Finding       { return nil }
func (w *witness) Adopt(pool.Finding)             { w.adopted++ }
func (w *witness) Reaches() bool                  { return w.reaches }

func TestWhichClaimsAreBelieved(t *testing.T) {
	for name, c := range map[string]struct {
		claimants                                  []string
		nodes                                      int
		answered, checked, served, alone, believed bool
	}{
		"an answer, against all evidence": {claimants: []string{"a"}, nodes: 9, answered: true, served: true, believed: true},
		"one node, against requests":      {claimants: []string{"a"}, nodes: 3, served: true},
		"one node, against checks":        {claimants: []string{"a"}, nodes: 3, checked: true},
		"one node with two findings":      {claimants: []string{"a", "a"}, nodes: 3, served: true},
		"half of the nodes":               {claimants: []string{"a", "b"}, nodes: 4, served: true},
		"a majority":                      {claimants: []string{"a", "b"}, nodes: 3, served: true, believed: true},
		"one node, without evidence":      {claimants: []string{"a"}, nodes: 3, believed: true},
		"one node, of the last backend":   {claimants: []string{"a"}, nodes: 3, alone: true},
	} {
		t.Run(name, func(t *testing.T) {
			w, p := &witness{reaches: c.checked}, pool.New("p", slog.New(slog.DiscardHandler), nil)
			members := []pool.Member{{URL: &url.URL{Scheme: "http", Host: "127.0.0.1:1"}}}
			if !c.alone {
				members = append(members, members[0])
			}
			p.Configure(pool.Settings{Members: members, Monitors: []pool.Monitor{w}})
			defer p.Close()
			j, now := &judge{backend: p.Backends()[0]}, time.Now()
			if c.served {
				j.succeeded = now
			}
			var claims []claim
			for _, node := range c.claimants {
				claims = append(claims, claim{node, pool.Finding{Answered: c.answered, Since: now}})
			}
			j.weigh(claims, c.nodes, now)
			first := w.adopted
			if j.weigh(claims, c.nodes, now); first > 0 != c.believed || w.adopted != first {
				t.Errorf("adopted %d, and then %d more; believed should be %v", first, w.adopted-first, c.believed)
			}
		})
	}
}

func TestCountsThatAreNotRenewedDecay(t *testing.T) {
	s := &Pools{reports: map[source]*report{}}
	for _, node := range []string{"a", "b"} {
		s.hear(node, countsKey, []byte(`{"version":1,"active":{"x":8}}`))
	}
	s.hear("newer", countsKey, []byte(`{"version":2,"active":{"x":8}}`))
	heard := s.reports[source{"b", countsKey}].heard
	for seconds, want := range map[int]int64{0: 16, 2: 16, 3: 8, 4: 4, 6: 0, 1000: 0} {
		if got := s.digest(heard.Add(time.Duration(seconds) * time.Second)).active["x"]; got != want {
			t.Errorf("after %d s: got %d, want %d", seconds, got, want)
		}
	}
}
