package route

import (
	"slices"
	"strings"
)

// A node is part of a radix tree that holds one host's rules by their literals. A search meets only
// the rules whose literal begins the path, so its cost does not grow with the others.
type node struct {
	label    string
	initials string // the first byte of each child's label
	children []*node
	rules    []*rule // those whose literal ends here, the best first
}

// insert adds r, unless it repeats a rule, which it then returns.
func (n *node) insert(r *rule) (twin *rule) {
	for rest := r.literal; rest != ""; rest = rest[len(n.label):] {
		n = n.childFor(rest)
	}
	if i := slices.IndexFunc(n.rules, r.repeats); i >= 0 {
		return n.rules[i]
	}
	at := slices.IndexFunc(n.rules, r.outranks)
	if at < 0 {
		at = len(n.rules)
	}
	n.rules = slices.Insert(n.rules, at, r)
	return nil
}

// childFor returns a child whose label begins key, making or splitting one if need be.
func (n *node) childFor(key string) *node {
	i := strings.IndexByte(n.initials, key[0])
	if i < 0 {
		child := &node{label: key}
		n.initials, n.children = n.initials+key[:1], append(n.children, child)
		return child
	}
	child, shared := n.children[i], 0
	for shared < min(len(key), len(child.label)) && key[shared] == child.label[shared] {
		shared++
	}
	if shared < len(child.label) {
		child.label = child.label[shared:]
		n.children[i] = &node{label: key[:shared], initials: child.label[:1], children: []*node{child}}
	}
	return n.children[i]
}

// find returns the best rule for path, or nil.
func (n *node) find(path string) (best *rule) {
	for rest := path; ; rest = rest[len(n.label):] {
		for _, r := range n.rules {
			if (best == nil || r.outranks(best)) && r.matches(path) {
				best = r
			}
		}
		if rest == "" {
			return best
		}
		i := strings.IndexByte(n.initials, rest[0])
		if i < 0 || !strings.HasPrefix(rest, n.children[i].label) {
			return best
		}
		n = n.children[i]
	}
}
