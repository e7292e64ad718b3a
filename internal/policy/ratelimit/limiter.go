// Package ratelimit admits requests at a set rate. A [Limiter] holds token buckets in bounded
// memory and knows nothing of HTTP; [New] makes a stage of one, and a [Ledger] lets several
// processes share one.
package ratelimit

import (
	"hash/maphash"
	"sync"
	"sync/atomic"
	"time"
)

// A Limiter holds a token bucket for each key, in at most 32 MiB. It is safe for concurrent use.
//
// When there is no room for a new key, it forgets the fullest bucket in the key's way, provided
// that this has at least half of its tokens. Failing that it refuses the new key, so a flood of keys
// never frees one that is at its limit.
type Limiter struct {
	burst    int
	interval time.Duration // in which a bucket gains a token
	refill   time.Duration // in which an empty bucket fills
	epoch    time.Time
	seed     maphash.Seed
	ledger   atomic.Pointer[Ledger] // nil unless the limit is shared
	shards   [shards]shard
}

type shard struct {
	mu    sync.Mutex
	table table
	_     [32]byte // gives each shard a cache line
}

// NewLimiter returns a limiter whose buckets hold burst tokens and gain one in each interval. Both
// must be positive, and an empty bucket must fill within ten years.
func NewLimiter(interval time.Duration, burst int) *Limiter {
	return &Limiter{
		burst: burst, interval: interval, refill: interval * time.Duration(burst),
		epoch: time.Now(), seed: maphash.MakeSeed(),
	}
}

// A Verdict is the answer to a request for a token.
type Verdict struct {
	Allowed bool
	// Crowded reports that the key was refused for want of room, and not for what it had taken.
	Crowded bool
	// Remaining counts the whole tokens left.
	Remaining int
	// RetryAfter is how long a refused key must wait, and Reset how long until its bucket is full.
	RetryAfter, Reset time.Duration
}

// Take takes a token from key's bucket, if it has one. A refusal costs nothing.
func (l *Limiter) Take(key Key) Verdict {
	at := locate(l.seed, key)
	s := &l.shards[at.shard()]
	s.mu.Lock()
	defer s.mu.Unlock()

	now := time.Since(l.epoch) // under the lock, so that no bucket sees time go back
	b, owed, wait := l.claim(s, key, at, now)
	if b == nil {
		return Verdict{Crowded: true, RetryAfter: wait, Reset: wait}
	}
	if short := owed + l.interval - l.refill; short > 0 {
		return Verdict{RetryAfter: short, Reset: owed}
	}
	tokens := int((l.refill - owed) / l.interval)
	if g := l.ledger.Load(); g != nil && !g.spend(key, at, tokens) {
		return Verdict{RetryAfter: Period, Reset: owed}
	}
	owed += l.interval
	*b = bucket{key, now + owed}
	return Verdict{Allowed: true, Remaining: tokens - 1, Reset: owed}
}

// claim returns the slot for key, and how long key's bucket needs to fill. If there is no slot, it
// returns how long it will be until there is.
func (l *Limiter) claim(s *shard, key Key, at position, now time.Duration) (b *bucket, owed, wait time.Duration) {
	b = s.table.find(l.seed, key, at, now)
	owed = max(b.fullAt-now, 0)
	switch {
	case b.key == key:
		return b, owed, 0
	case owed > l.refill/2:
		return nil, 0, owed - l.refill/2
	}
	return b, 0, 0
}
