package pool

import (
	"math/rand/v2"
	"net/http"
	"slices"
	"sync/atomic"
	"time"

	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/pool/balance"
)

// The tiers of a rotation, in the order in which they are used.
const (
	primaries = iota
	backups
	failing // held by MaxFails alone, and so still better than nothing
	tiers
)

// A rotation is the backends that may be picked, at one moment. It never changes.
type rotation struct {
	*Settings
	tiers  [tiers]tier
	meters poolMeters
	// direct is the only backend, if it is in rotation and nothing admits, observes or counts its attempts.
	direct *Backend
}

type tier struct {
	backends []*Backend
	nodes    []balance.Node
	picker   balance.Picker
}

// publish puts a new rotation to work. The caller holds the rotating lock.
func (p *Pool) publish() {
	if p.settings == nil {
		return
	}
	old, all := p.rotation.Load(), p.Backends()
	r := &rotation{Settings: p.settings, meters: old.meters}
	if r.Settings != old.Settings {
		r.meters = newPoolMeters(p.metrics, p.ID, r.Strategy)
	}
	for _, b := range all {
		t, s := &r.tiers[primaries], b.setup.Load()
		switch holds := b.Holds(); {
		case holds == Failing:
			t = &r.tiers[failing]
		case holds != 0:
			continue
		case s.Backup:
			t = &r.tiers[backups]
		}
		t.backends = append(t.backends, b)
		t.nodes = append(t.nodes, balance.Node{Name: b.ID, Weight: s.Weight, Load: &b.Load})
	}
	for i := range r.tiers {
		if t, was := &r.tiers[i], &old.tiers[i]; r.Strategy == old.Strategy && slices.Equal(t.nodes, was.nodes) {
			t.picker = was.picker
		} else {
			t.picker = newPicker(r.Strategy, t.nodes, &p.turns[i])
		}
	}
	if len(all) == 1 && all[0].Holds() == 0 && !r.Discovered && p.metrics == nil {
		if s := all[0].setup.Load(); len(s.observers) == 0 && s.gate == nil {
			r.direct = all[0]
		}
	}
	p.rotation.Store(r)
}

func newPicker(strategy config.Strategy, nodes []balance.Node, turns *atomic.Uint64) balance.Picker {
	if len(nodes) <= 1 {
		return balance.Random(nodes)
	}
	switch strategy {
	case config.Adaptive:
		return balance.Adaptive(nodes, turns)
	case config.Weighted:
		return balance.Weighted(nodes, turns)
	case config.LeastConnections:
		return balance.LeastConnections(nodes)
	case config.Hash, config.IPHash:
		return balance.Ring(nodes)
	case config.Maglev:
		return balance.Maglev(nodes)
	case config.Random:
		return balance.Random(nodes)
	default:
		return balance.RoundRobin(nodes, turns)
	}
}

// A search is the look for one attempt's backend.
type search struct {
	rivals    *exchange.Rivals
	req       *http.Request
	key       uint64
	slowStart time.Duration
	avoid     []string
	found     choice
}

// A choice is the backend for an attempt, with its setup at that moment and its gate's leave.
type choice struct {
	backend *Backend
	setup   *setup
	ticket  Ticket
}

// pick chooses a backend, and reports whether there was one. Those in x.Tried come after all
// others in rotation, and those from x.Tried[unreachable] on are not picked at all.
func (r *rotation) pick(req *http.Request, x *exchange.Exchange, unreachable int) (choice, bool) {
	s := search{req: req, key: r.key(req, x), slowStart: r.SlowStart, avoid: x.Tried, rivals: x.Rivals}
	if s.among(&r.tiers[primaries]) || s.among(&r.tiers[backups]) {
		return s.found, true
	}
	s.avoid = x.Tried[unreachable:]
	ok := unreachable > 0 && (s.among(&r.tiers[primaries]) || s.among(&r.tiers[backups])) ||
		s.among(&r.tiers[failing])
	return s.found, ok
}

// draws is how often the strategy is asked before any backend will do. Asking again, where taking
// the neighbour would be quicker, spreads an unfit backend's share evenly.
const draws = 4

func (s *search) among(t *tier) bool {
	size := len(t.backends)
	if size == 0 {
		return false
	}
	var spared *Backend // by its slow start
	key := s.key
	for range min(draws, size) {
		b := t.backends[t.picker.Pick(key)]
		key = balance.Mix(key)
		switch {
		case b == spared:
		case s.slowStart > 0 && !b.warmEnough(s.slowStart, key):
			spared = b
		case s.take(b):
			return true
		}
	}
	for i, first := 0, int(key%uint64(size)); i < size; i++ {
		if b := t.backends[(first+i)%size]; b != spared && s.take(b) {
			return true
		}
	}
	return spared != nil && s.take(spared)
}

func (s *search) take(b *Backend) bool {
	if slices.Contains(s.avoid, b.ID) || !s.rivals.Claim(b.ID) {
		return false
	}
	admitted := true
	s.found = choice{backend: b, setup: b.setup.Load()}
	if gate := s.found.setup.gate; gate != nil {
		s.found.ticket, admitted = gate.Admit(s.req)
	}
	return admitted
}

// warmEnough reports whether a backend takes the request with the given key. During its slow start
// it takes a share of the keys that grows from a tenth, so a key that it has taken stays with it.
func (b *Backend) warmEnough(slowStart time.Duration, key uint64) bool {
	since := b.warming.Load()
	if since == nil {
		return true
	}
	share := float64(time.Since(*since)) / float64(slowStart)
	if share >= 1 {
		b.warming.CompareAndSwap(since, nil)
	}
	return float64(key>>11)/(1<<53) < max(share, 0.1)
}

// key returns the hash of what the request is balanced by, or any number if there is no such thing.
func (r *rotation) key(req *http.Request, x *exchange.Exchange) uint64 {
	if r.Strategy.Hashes() {
		return hashOf(r.HashKey, req, x)
	}
	return rand.Uint64()
}
