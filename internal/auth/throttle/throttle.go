// Package throttle slows down the guessing of passwords and codes, in a fixed amount of memory.
package throttle

import (
	"hash/maphash"
	"sync"
	"time"
)

const slots = 1 << 16

// A Limit allows each key a burst of attempts, and then one in each interval. It is safe for
// concurrent use.
//
// Keys are hashed into slots with a secret seed. Nothing is evicted, so a flood of other keys cannot
// wipe a debt; the rare keys that share a slot share an allowance.
type Limit struct {
	interval, credit time.Duration
	seed             maphash.Seed
	epoch            time.Time

	mu     sync.Mutex
	paidAt [slots]time.Duration // when, from the epoch, the slot has its whole burst again
}

// NewLimit returns a limit.
func NewLimit(burst int, interval time.Duration) *Limit {
	return &Limit{
		interval: interval, credit: time.Duration(burst) * interval,
		seed: maphash.MakeSeed(), epoch: time.Now(),
	}
}

// Take charges key for an attempt, if it can afford one. Charging first keeps attempts that run at
// once within the limit.
func (l *Limit) Take(key string) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	slot, now := l.slot(key), time.Since(l.epoch)
	paidAt := max(*slot, now) + l.interval
	if paidAt-now > l.credit {
		return false
	}
	*slot = paidAt
	return true
}

// Refund undoes one Take, for an attempt that was no wrong guess.
func (l *Limit) Refund(key string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	*l.slot(key) -= l.interval
}

func (l *Limit) slot(key string) *time.Duration { return &l.paidAt[maphash.String(l.seed, key)%slots] }
