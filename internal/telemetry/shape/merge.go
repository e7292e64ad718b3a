package shape

import "cmp"

// Merge adds what other has seen to n, sharing no memory with it. It makes at most room nodes, and
// returns the room that is left.
func (n *Node) Merge(other *Node, room int) int {
	n.Types, n.Cut = n.Types|other.Types, n.Cut || other.Cut
	n.Count, n.Objects = n.Count+other.Count, n.Objects+other.Objects
	n.First, n.Last = min(cmp.Or(n.First, other.First), other.First), max(n.Last, other.Last)
	if other.Map {
		room += n.collapse()
	}
	n.Items, room = n.mergeChild(n.Items, other.Items, room)
	n.Values, room = n.mergeChild(n.Values, other.Values, room)
	for name, theirs := range other.Properties {
		if n.Map {
			n.Values, room = n.mergeChild(n.Values, theirs, room)
			continue
		}
		var ours *Node
		if ours, room = n.mergeChild(n.Properties[name], theirs, room); ours != nil {
			n.setProperty(name, ours)
		}
	}
	return room + n.collapseIfMap()
}

func (n *Node) mergeChild(ours, theirs *Node, room int) (*Node, int) {
	switch {
	case theirs == nil:
		return ours, room
	case ours == nil && room <= 0:
		n.Cut = true
		return nil, room
	case ours == nil:
		ours, room = new(Node), room-1
	}
	return ours, ours.Merge(theirs, room)
}

func (n *Node) setProperty(name string, child *Node) {
	if n.Properties == nil {
		n.Properties = map[string]*Node{}
	}
	n.Properties[name] = child
}

// collapseIfMap collapses an object whose keys prove to be data: there are too many, or many that
// are rare and hold one type. It returns the number of nodes freed.
func (n *Node) collapseIfMap() int {
	if len(n.Properties) <= manyProperties {
		return 0
	}
	var members int64
	var types Type
	for _, child := range n.Properties {
		members, types = members+child.Count, types|child.Types.Essence()
	}
	rare := members*4 < n.Objects*int64(len(n.Properties))
	if len(n.Properties) > maxProperties || rare && types&(types-1) == 0 {
		return n.collapse()
	}
	return 0
}

func (n *Node) collapse() (freed int) {
	if n.Map = true; n.Properties == nil {
		return 0
	}
	before := n.Size()
	for _, child := range n.Properties {
		n.Values, _ = n.mergeChild(n.Values, child, MaxNodes)
	}
	n.Properties = nil
	return before - n.Size()
}

// Size returns the number of nodes in the tree, which may be nil.
func (n *Node) Size() int {
	if n == nil {
		return 0
	}
	size := 1 + n.Items.Size() + n.Values.Size()
	for _, child := range n.Properties {
		size += child.Size()
	}
	return size
}

// Clone returns a copy of the tree, which may be nil.
func (n *Node) Clone() *Node {
	if n == nil {
		return nil
	}
	c := *n
	c.Items, c.Values, c.Properties = n.Items.Clone(), n.Values.Clone(), nil
	for name, child := range n.Properties {
		c.setProperty(name, child.Clone())
	}
	return &c
}
