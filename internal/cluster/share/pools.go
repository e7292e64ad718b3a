package share

import (
	"context"
	"encoding/json"
	"maps"
	"sync"
	"time"

	"github.com/awsutils/cwproxy/internal/cluster"
	"github.com/awsutils/cwproxy/internal/pool"
)

const (
	// roundEvery is how often backends are looked at. Looking, in place of being told, keeps the
	// cluster off the request path and out of the monitors' locks.
	roundEvery = 200 * time.Millisecond
	countEvery = time.Second
	// countLasts is how long a count is taken in full. After that it halves each second.
	countLasts = 3 * time.Second
	// joinWithin is how long a backend that is new to this node takes on the others' drains.
	joinWithin = time.Second
)

// The keys of a node's two entries on the board.
const (
	verdictsKey = "verdicts"
	countsKey   = "counts"
)

// A report is what a node says of those backends of which there is something to say, by [nameOf].
type report struct {
	Version  int                       `json:"version"`
	Findings map[string][]pool.Finding `json:"findings,omitempty"`
	Draining map[string]bool           `json:"draining,omitempty"`
	Active   map[string]int64          `json:"active,omitempty"`
	// Sent makes counts that have not changed new again. Their age is taken from heard.
	Sent  time.Time `json:"sent,omitzero"`
	heard time.Time
}

func nameOf(b *pool.Backend) string { return b.Pool().ID + "\n" + b.ID }

type source struct{ node, key string }

// Pools keeps a node's pools in step with those of the others. It fits live.Keep.
type Pools struct {
	node  *cluster.Node
	board *cluster.Board
	pools func() []*pool.Pool
	stop  func()

	mu      sync.Mutex
	reports map[source]*report

	// These belong to the rounds.
	judges  map[*pool.Backend]*judge
	counted time.Time
}

// NewPools returns the sharing of whichever pools the function returns at the time.
func NewPools(node *cluster.Node, pools func() []*pool.Pool) *Pools {
	return &Pools{
		node: node, board: node.Board("pools"), pools: pools,
		reports: map[source]*report{}, judges: map[*pool.Backend]*judge{},
	}
}

// Start begins the rounds.
func (s *Pools) Start() {
	ctx, cancel := context.WithCancel(context.Background())
	unwatch := s.board.Watch(s.hear)
	var running sync.WaitGroup
	running.Go(func() {
		ticker := time.NewTicker(roundEvery)
		defer ticker.Stop()
		for {
			select {
			case <-ctx.Done():
				return
			case <-ticker.C:
				s.round(time.Now())
			}
		}
	})
	s.stop = func() { unwatch(); cancel(); running.Wait() }
}

// Close ends the rounds, and withdraws this node's reports.
func (s *Pools) Close() {
	s.stop()
	s.board.Set(verdictsKey, nil)
	s.board.Set(countsKey, nil)
}

func (s *Pools) hear(node, key string, value []byte) {
	r := &report{heard: time.Now()}
	readable := json.Unmarshal(value, r) == nil && r.Version == version
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.reports[source{node, key}] = r; !readable {
		delete(s.reports, source{node, key})
	}
}

// A digest is all that the other nodes say, by backend.
type digest struct {
	claims   map[string][]claim
	draining map[string]bool
	active   map[string]int64
}

func (s *Pools) digest(now time.Time) digest {
	d := digest{map[string][]claim{}, map[string]bool{}, map[string]int64{}}
	s.mu.Lock()
	defer s.mu.Unlock()
	for from, r := range s.reports {
		maps.Copy(d.draining, r.Draining)
		for name, findings := range r.Findings {
			for _, f := range findings {
				d.claims[name] = append(d.claims[name], claim{from.node, f})
			}
		}
		for name, n := range r.Active {
			d.active[name] += n >> max(0, (now.Sub(r.heard)-countLasts+time.Second)/time.Second)
		}
	}
	return d
}

// round applies what the others say to each backend, and tells them what this node has found.
func (s *Pools) round(now time.Time) {
	others, online := s.digest(now), s.node.Online()
	verdicts := report{Findings: map[string][]pool.Finding{}, Draining: map[string]bool{}}
	counts := report{Active: map[string]int64{}, Sent: now}
	for _, p := range s.pools() {
		for _, b := range p.Backends() {
			j := s.judgeOf(b, now)
			j.observe(now)
			if online { // old claims must not outvote what this node sees now
				j.weigh(others.claims[j.name], s.node.Nodes(), now)
				j.inheritDrain(others.draining[j.name], now)
			}
			if n := others.active[j.name]; n != b.Load.Remote.Load() {
				b.Load.Remote.Store(n)
			}
			if findings := b.Findings(); len(findings) > 0 {
				verdicts.Findings[j.name] = findings
			}
			if b.Held(pool.Draining) {
				verdicts.Draining[j.name] = true
			}
			if n := b.Load.Active.Load(); n > 0 {
				counts.Active[j.name] = n
			}
		}
	}
	maps.DeleteFunc(s.judges, func(_ *pool.Backend, j *judge) bool { return !j.seen.Equal(now) })
	s.post(verdictsKey, verdicts)
	if now.Sub(s.counted) >= countEvery {
		s.counted = now
		s.post(countsKey, counts)
	}
}

func (s *Pools) judgeOf(b *pool.Backend, now time.Time) *judge {
	j := s.judges[b]
	if j == nil {
		j = &judge{backend: b, name: nameOf(b)}
		s.judges[b] = j
	}
	j.seen = now
	return j
}

// post sends a report, unless the board has it already.
func (s *Pools) post(key string, r report) {
	var value []byte
	if r.Version = version; len(r.Findings)+len(r.Draining)+len(r.Active) > 0 {
		value, _ = json.Marshal(r) // fails only for a year beyond 9999
	}
	s.board.Set(key, value)
}
