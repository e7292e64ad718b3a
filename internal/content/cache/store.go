package cache

import (
	"container/list"
	"net/http"
	"slices"
	"sync"

	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/telemetry/metrics"
)

// maxVariants bounds the answers under one key that differ by Vary, which are searched in turn.
const maxVariants = 32

// A store holds entries within its bounds, and drops the least recently used first.
type store struct {
	maxEntries int
	maxBytes   int64
	gauge      *metrics.Gauge

	mu        sync.Mutex
	resources map[address]*resource
	byUse     list.List // of *entry, the latest first
	bytes     int64
	evictions int64
	passes    passes
	closed    bool
}

// A resource is all that is stored, or being fetched, for one address.
type resource struct {
	address
	slots   map[string][]*entry // the newest variant last
	leaders map[string]*claim
	claims  int
	epoch   int // counts the times that it was purged
}

func newStore(maxEntries int, maxBytes int64, gauge *metrics.Gauge) *store {
	return &store{maxEntries: maxEntries, maxBytes: maxBytes, gauge: gauge, resources: map[address]*resource{}}
}

// find returns the entry for a request, fresh or not, or nil.
func (s *store) find(k *key, x *exchange.Exchange, r *http.Request) *entry {
	s.mu.Lock()
	defer s.mu.Unlock()
	res := s.resources[k.address]
	if res == nil {
		return nil
	}
	e := newest(res.slots[string(k.text)], false, k, x, r)
	if e == nil && k.hasCaller() {
		// What a stranger was told is not what a known caller would be, unless the origin says so.
		e = newest(res.slots[string(k.text[:k.shared])], true, k, x, r)
	}
	if e != nil {
		s.byUse.MoveToFront(e.use)
	}
	return e
}

func newest(variants []*entry, onlyPublic bool, k *key, x *exchange.Exchange, r *http.Request) *entry {
	for _, e := range slices.Backward(variants) {
		if (e.public || !onlyPublic) && e.matches(k, x, r) {
			return e
		}
	}
	return nil
}

// add stores e in res, which a claim keeps in the store meanwhile.
func (s *store) add(res *resource, e *entry) {
	if e.resource = res; e.size() > s.maxBytes {
		return
	}
	variants := res.slots[e.slot]
	if i := slices.IndexFunc(variants, func(old *entry) bool {
		return old.varied == e.varied && slices.Equal(old.vary, e.vary)
	}); i >= 0 {
		s.remove(variants[i])
	} else if len(variants) >= maxVariants {
		s.remove(variants[0])
		s.evictions++
	}
	res.slots[e.slot] = append(res.slots[e.slot], e)
	e.use = s.byUse.PushFront(e)
	s.bytes += e.size()
	s.gauge.Add(1)
	for s.byUse.Len() > s.maxEntries || s.bytes > s.maxBytes {
		s.remove(s.byUse.Back().Value.(*entry))
		s.evictions++
	}
}

func (s *store) remove(e *entry) {
	if e == nil || e.use == nil {
		return
	}
	s.byUse.Remove(e.use)
	e.use = nil
	s.bytes -= e.size()
	s.gauge.Add(-1)
	res := e.resource
	if rest := slices.DeleteFunc(res.slots[e.slot], func(v *entry) bool { return v == e }); len(rest) > 0 {
		res.slots[e.slot] = rest
	} else {
		delete(res.slots, e.slot)
	}
	s.tidy(res)
}

func (s *store) tidy(res *resource) {
	if len(res.slots) == 0 && res.claims == 0 {
		delete(s.resources, res.address)
	}
}

// empty removes a resource's entries, and keeps out the answers that are on their way.
func (s *store) empty(res *resource) (removed int) {
	res.epoch++
	for slot := range res.slots {
		for ; len(res.slots[slot]) > 0; removed++ {
			s.remove(res.slots[slot][0])
		}
	}
	return removed
}

func (s *store) invalidate(a address) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if res := s.resources[a]; res != nil {
		s.empty(res)
	}
}

func (s *store) purge(picks func(address) bool) (removed int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for a, res := range s.resources {
		if picks(a) {
			removed += s.empty(res)
		}
	}
	return removed
}

func (s *store) close() (removed int) {
	s.mu.Lock()
	s.closed = true
	s.mu.Unlock()
	return s.purge(func(address) bool { return true })
}
