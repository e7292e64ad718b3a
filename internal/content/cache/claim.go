package cache

import (
	"hash/fnv"
	"io"
	"strings"
	"time"
)

// A claim stands for a fetch under way. One claim for each key may lead, and be waited for.
type claim struct {
	resource *resource
	epoch    int // the resource's, at the start
	slot     string
	done     chan struct{}
	settled  bool
}

// claim returns either the caller's own claim, which it must settle, or, if it would wait, that of
// a leader. The caller's own leads if it may and no other does.
func (s *store) claim(k *key, stale *entry, wouldWait, mayLead bool) (c *claim, own bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	res := s.resources[k.address]
	if res == nil {
		res = &resource{
			address: address{strings.Clone(k.host), strings.Clone(k.target)},
			slots:   map[string][]*entry{}, leaders: map[string]*claim{},
		}
		s.resources[res.address] = res
	}
	slot := string(k.text)
	if stale != nil {
		slot = stale.slot // all callers wait for one revalidation of a public answer
	}
	leader := res.leaders[slot]
	if leader != nil && wouldWait && (stale != nil || !s.passes.has(leader)) {
		return leader, false
	}
	c = &claim{resource: res, epoch: res.epoch, slot: slot, done: make(chan struct{})}
	res.claims++
	if leader == nil && mayLead {
		res.leaders[slot] = c
	}
	return c, true
}

// An outcome is what a fetch has brought. The zero value changes nothing.
type outcome struct {
	fresh      *entry // to be stored
	outdated   *entry // to be removed
	unstorable bool   // so that waiting for this key is of no use
}

// settle ends a claim, and wakes those who wait for it. Only the first call counts.
func (s *store) settle(c *claim, o outcome) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if c.settled {
		return
	}
	c.settled = true
	res := c.resource
	s.remove(o.outdated)
	if o.fresh != nil && c.epoch == res.epoch && !s.closed {
		s.add(res, o.fresh)
	}
	if o.fresh != nil || o.unstorable {
		s.passes.set(c, o.unstorable)
	}
	if res.leaders[c.slot] == c {
		delete(res.leaders, c.slot)
	}
	res.claims--
	s.tidy(res)
	close(c.done)
}

// passes remembers the keys whose last answer could not be stored, so that their requests do not
// queue. It is lossy: a collision costs one needless wait.
type passes [256]struct {
	hash  uint64
	until time.Time
}

const passTime = time.Minute

func (p *passes) has(c *claim) bool {
	hash := c.hash()
	pass := &p[hash%uint64(len(p))]
	return pass.hash == hash && time.Now().Before(pass.until)
}

func (p *passes) set(c *claim, passed bool) {
	hash := c.hash()
	if pass := &p[hash%uint64(len(p))]; passed {
		pass.hash, pass.until = hash, time.Now().Add(passTime)
	} else if pass.hash == hash {
		pass.until = time.Time{}
	}
}

func (c *claim) hash() uint64 {
	h := fnv.New64a()
	_, _ = io.WriteString(h, c.resource.host+c.resource.target+c.slot) // a hash never fails
	return h.Sum64()
}
