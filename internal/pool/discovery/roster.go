package discovery

import (
	"math"
	"net/netip"
	"net/url"
	"sync"

	"github.com/awsutils/cwproxy/internal/pool"
)

// A Feed is a watcher, and the part that its targets play in the pool.
type Feed struct {
	*Watcher
	Like pool.Member
}

// A Roster keeps one pool's discovered members in line with its feeds, across reloads.
type Roster struct {
	Pool *pool.Pool

	mu    sync.Mutex
	feeds []Feed
}

// Follow replaces the feeds, whose watchers have been started. It gives new ones a moment for their
// first look-up, so that the pool is not put to work empty.
func (r *Roster) Follow(feeds []Feed) {
	for _, feed := range feeds {
		feed.Settle()
		feed.OnChange(r.update)
	}
	r.mu.Lock()
	r.feeds = feeds
	r.mu.Unlock()
	r.update()
}

func (r *Roster) update() {
	r.mu.Lock()
	defer r.mu.Unlock()
	var members []pool.Member
	for _, feed := range r.feeds {
		for _, t := range feed.Status().Targets {
			m := feed.Like
			m.URL, m.Backup = &url.URL{Scheme: t.Scheme, Host: t.Host}, m.Backup || t.Backup
			m.Weight = min(max(m.Weight, 1), math.MaxUint16/t.Weight) * t.Weight
			if address, err := netip.ParseAddrPort(t.Address); err == nil && t.Address != t.Host {
				m.Addr = address.Addr()
			}
			members = append(members, m)
		}
	}
	r.Pool.SetMembers(members)
}
