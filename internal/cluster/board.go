package cluster

import (
	"bytes"
	"maps"
	"slices"
	"sync"
)

// maxEntries bounds one node's entries, on all boards together. Further ones are not shared.
const maxEntries = 100_000

// A Board is a map in which each node writes its own entries, and sees those of the others.
type Board struct {
	node *Node
	name string
}

// Board returns the board of a name. Boards of one name are the same board.
func (n *Node) Board(name string) *Board { return &Board{n, name} }

// Set replaces this node's value for a key; an empty value removes it. It never waits for Redis:
// the latest value is sent within 50 ms, or when Redis is back.
func (b *Board) Set(key string, value []byte) { b.node.own.set(place{b.name, key}, value) }

// Watch has changed called with the entries of the OTHER nodes: at once with those there are, and
// then with each change. value is nil when the entry is gone, its node has died, or Redis has been
// away for offline_grace. Calls come one at a time. changed may keep value and call Set, but must
// not block, change value, or call Watch or stop.
func (b *Board) Watch(changed func(node, key string, value []byte)) (stop func()) {
	tell := func(node string, at place, value []byte) {
		if at.board == b.name {
			changed(node, at.key, value)
		}
	}
	p := &b.node.peers
	p.mu.Lock()
	defer p.mu.Unlock()
	for node, values := range p.nodes {
		for at, value := range values {
			tell(node, at, value)
		}
	}
	return p.watchers.add(tell)
}

type place struct{ board, key string }

// An entry is a value on its way between nodes. Without a value, it is a removal.
type entry struct {
	Board string `json:"b"`
	Key   []byte `json:"k"` // not a string, which JSON would force into UTF-8
	Value []byte `json:"v,omitempty"`
}

// ownEntries holds what this node has written, so that it can write it again.
type ownEntries struct {
	mu     sync.Mutex
	values map[place][]byte
	unsent map[place]bool // true if Redis has no earlier value
	wake   chan struct{}
}

func (o *ownEntries) set(at place, value []byte) {
	o.mu.Lock()
	defer o.mu.Unlock()
	old, had := o.values[at]
	if bytes.Equal(old, value) || !had && len(o.values) >= maxEntries {
		return
	}
	if o.values == nil {
		o.values, o.unsent = map[place][]byte{}, map[place]bool{}
	}
	if _, waiting := o.unsent[at]; !waiting {
		o.unsent[at] = !had
	}
	if len(value) > 0 {
		o.values[at] = bytes.Clone(value)
	} else if delete(o.values, at); o.unsent[at] {
		delete(o.unsent, at) // it came and went unseen, as many may during an outage
	}
	nudge(o.wake)
}

// take returns the changes since the last call, or all entries.
func (o *ownEntries) take(all bool) (entries []entry) {
	o.mu.Lock()
	defer o.mu.Unlock()
	places := maps.Keys(o.unsent)
	if all {
		places = maps.Keys(o.values)
	}
	for at := range places {
		entries = append(entries, entry{at.board, []byte(at.key), o.values[at]})
	}
	clear(o.unsent)
	return entries
}

// peerEntries is the local copy of what the other nodes have written.
type peerEntries struct {
	mu       sync.Mutex // held while the watchers are told
	nodes    map[string]map[place][]byte
	watchers listeners[func(node string, at place, value []byte)]
}

func (p *peerEntries) apply(b batch) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.nodes == nil {
		p.nodes = map[string]map[place][]byte{}
	}
	if p.nodes[b.Node] == nil {
		p.nodes[b.Node] = map[place][]byte{}
	}
	var stale map[place][]byte
	if b.Whole {
		stale = maps.Clone(p.nodes[b.Node])
	}
	for _, e := range b.Entries {
		at := place{e.Board, string(e.Key)}
		delete(stale, at)
		p.set(b.Node, at, e.Value)
	}
	for at := range stale {
		p.set(b.Node, at, nil)
	}
}

// keepOnly drops the entries of all other nodes.
func (p *peerEntries) keepOnly(sorted []string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for node, values := range p.nodes {
		if _, alive := slices.BinarySearch(sorted, node); !alive {
			for at := range values {
				p.set(node, at, nil)
			}
			delete(p.nodes, node)
		}
	}
}

func (p *peerEntries) set(node string, at place, value []byte) {
	values := p.nodes[node]
	if bytes.Equal(values[at], value) {
		return
	}
	if values[at] = value; value == nil {
		delete(values, at)
	}
	for tell := range p.watchers.each {
		tell(node, at, value)
	}
}
