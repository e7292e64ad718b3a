package ratelimit

import (
	"hash/maphash"
	"time"
)

// A limiter's buckets take at most shards * maxSets * ways * 16 bytes, which is 32 MiB. Sets are
// wide so that all fill at nearly the same pace: a million keys fit with room to spare.
const (
	shards  = 32
	maxSets = 1024
	ways    = 64
)

// A bucket is known by the moment when it will be full again, which gives its tokens at any other.
type bucket struct {
	key    Key
	fullAt time.Duration // on the limiter's clock; zero if the slot has never been used
}

// A set holds the buckets whose keys hash to it. Slots are reused but never emptied, so a search
// may end at the first empty one.
type set [ways]bucket

// find returns key's slot, or else the one that it costs least to give to key.
func (s *set) find(key Key, at position) *bucket {
	fullest := &s[at.way()]
	for i := range uint64(ways) {
		b := &s[(at.way()+i)%ways]
		if b.key == key || b.fullAt == 0 {
			return b
		}
		if b.fullAt < fullest.fullAt {
			fullest = b
		}
	}
	return fullest
}

// A position is a key's hash under a secret seed, so that no client can aim keys at one set.
type position uint64

func locate(seed maphash.Seed, key Key) position { return position(maphash.Comparable(seed, key)) }

func (p position) shard() uint64    { return uint64(p) % shards }
func (p position) way() uint64      { return uint64(p) / shards % ways }
func (p position) set(sets int) int { return int(p>>33) & (sets - 1) }

// A table holds one shard's buckets. It grows only while all the buckets of some set are in use.
type table []set

// find returns key's bucket or, if there is none and no room for one, the fullest in its way.
func (t *table) find(seed maphash.Seed, key Key, at position, now time.Duration) *bucket {
	if *t == nil {
		*t = make(table, 1)
	}
	for {
		b := (*t)[at.set(len(*t))].find(key, at)
		if b.key == key || b.fullAt <= now || len(*t) == maxSets {
			return b
		}
		*t = t.doubled(seed, now)
	}
}

// doubled splits each set in two, so every bucket finds a slot. Full buckets are left behind, since
// they are as good as new.
func (t *table) doubled(seed maphash.Seed, now time.Duration) table {
	wider := make(table, 2*len(*t))
	for i := range *t {
		for _, b := range &(*t)[i] {
			if b.fullAt > now {
				at := locate(seed, b.key)
				*wider[at.set(len(wider))].find(b.key, at) = b
			}
		}
	}
	return wider
}
