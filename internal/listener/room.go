package listener

import (
	"cmp"
	"log/slog"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/awsutils/cwproxy/internal/http1"
	"github.com/awsutils/cwproxy/internal/telemetry/notice"
)

const (
	// evictAfter is how long a connection is left alone, so that it can get a request in.
	evictAfter = 250 * time.Millisecond
	// searchInterval is how often a full room is searched for idle connections.
	searchInterval = 50 * time.Millisecond
)

// A room holds a group's connections. When it is full, those that have gone longest without an
// exchange give way to new ones.
type room struct {
	limit   int
	notices *notice.Limiter
	closing <-chan struct{}
	vacancy chan struct{} // wakes a newcomer that waits

	mu       sync.Mutex
	guests   map[*guest]struct{}
	idle     []*guest // as of the last search, the longest idle last
	searched time.Time
	evicted  uint64
}

// A guest is one connection.
type guest struct {
	activity *http1.Activity
	close    func() error
	placed   time.Time     // nobody reads its request before then, so the wait is not idleness
	idleFor  time.Duration // at the last search
}

func newRoom(g *Group) *room {
	limit := cmp.Or(g.opts.Service.MaxConnections, math.MaxInt)
	if descriptors := descriptorLimit(); descriptors > 0 {
		limit = min(limit, clientShare(descriptors))
	}
	return &room{
		limit: limit, notices: g.notices, closing: g.closing,
		vacancy: make(chan struct{}, 1), guests: map[*guest]struct{}{},
	}
}

// clientShare returns how many descriptors clients may take, so that each can still have a backend
// connection, and some are left for logs, files and the admin API.
func clientShare(descriptors int) int {
	reserve := min(max(descriptors/8, 32), 1024)
	return max((descriptors-reserve)/2, 1)
}

// enter waits until there is a place for g. It fails if the shutdown begins first.
func (r *room) enter(g *guest) bool {
	for !r.place(g) {
		r.notices.Log(slog.LevelWarn, "full",
			"connections are at their limit, so idle ones are closed and new ones may wait",
			slog.String("event", "listener.full"), slog.Int("max_connections", r.limit))
		if r.evict() {
			continue
		}
		select {
		case <-r.vacancy:
		case <-time.After(searchInterval):
		case <-r.closing:
			return false
		}
	}
	return true
}

func (r *room) place(g *guest) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.guests) >= r.limit {
		return false
	}
	r.guests[g], g.placed = struct{}{}, time.Now()
	return true
}

func (r *room) leave(g *guest) {
	r.mu.Lock()
	delete(r.guests, g)
	r.mu.Unlock()
	select {
	case r.vacancy <- struct{}{}:
	default:
	}
}

// evict closes the connection that has been idle longest, and reports whether there was one.
func (r *room) evict() bool {
	g := r.takeIdlest()
	if g != nil {
		_ = g.close()
	}
	return g != nil
}

func (r *room) takeIdlest() *guest {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.idle) == 0 && time.Since(r.searched) >= searchInterval {
		r.search()
	}
	for len(r.idle) > 0 {
		last := len(r.idle) - 1
		g := r.idle[last]
		r.idle = slices.Delete(r.idle, last, last+1)
		if _, present := r.guests[g]; present && g.activity.Idle() >= g.idleFor {
			delete(r.guests, g)
			r.evicted++
			return g
		}
	}
	return nil
}

// search lists the idle connections. One search serves many evictions.
func (r *room) search() {
	r.searched = time.Now()
	for g := range r.guests {
		if g.idleFor = min(g.activity.Idle(), r.searched.Sub(g.placed)); g.idleFor >= evictAfter {
			r.idle = append(r.idle, g)
		}
	}
	slices.SortFunc(r.idle, func(a, b *guest) int { return cmp.Compare(a.idleFor, b.idleFor) })
}

// room returns the room that the group's listeners share, or a new one for the first.
func (g *Group) room() *room {
	if len(g.listeners) == 0 {
		return newRoom(g)
	}
	return g.listeners[0].room
}

// Evicted returns how many idle connections have been closed to make room for new ones.
func (g *Group) Evicted() uint64 {
	r := g.room()
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.evicted
}
