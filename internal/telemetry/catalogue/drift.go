package catalogue

import (
	"maps"

	"github.com/awsutils/cwproxy/internal/telemetry/shape"
)

// A trait settles after settleAfter samples in a row agree, and has changed after changeAfter in a
// row agree on something else. What varies by chance all but never does both. What varies in
// streaks, as when one client asks for more than others, needs provenAfter once it is seen to.
const (
	settleAfter = 100
	changeAfter = 20
	streakAfter = 3
	provenAfter = 2000
)

// A trait is one thing that is followed about a field. The zero value of T is no reading.
type trait[T comparable] struct {
	settled, latest T
	run             int  // samples in a row that showed latest
	streak          T    // the value of the last run of streakAfter
	fickle          bool // it has had streaks of different values without settling
}

// see takes a reading, and returns the settled value that it has overturned, if any. Stray readings
// leave that value in force, so a change is still found after both versions have run side by side.
func (t *trait[T]) see(value T) (old T, changed bool) {
	var none T
	if value != t.latest {
		t.latest, t.run = value, 0
	}
	t.run = min(t.run+1, provenAfter)
	if t.run == streakAfter {
		t.fickle = t.settled == none && (t.fickle || t.streak != none && t.streak != value)
		t.streak = value
	}
	if t.wavers() && t.run >= changeAfter {
		old, t.settled = t.settled, none
		return old, true
	}
	if t.run == settleAfter && !t.fickle || t.run == provenAfter {
		t.settled = value
	}
	return none, false
}

func (t *trait[T]) wavers() bool {
	var none T
	return t.settled != none && t.latest != t.settled
}

// A presence tells how many of a document's objects at one place had a field.
type presence uint8

const (
	inNone presence = iota + 1
	inSome
	inAll
)

// A member follows one node of the shape of an endpoint's answers.
type member struct {
	presence trait[presence]
	types    trait[shape.Type]
	objects  int                // samples in which it was an object, up to settleAfter
	inside   map[string]*member // by name, shape.AnyKey or shape.AnyItem
}

// watch appends the changes that a sample confirms. known already includes the sample. A null, an
// empty array or an absent parent says nothing of what would have been inside.
func (f *member) watch(changes []Change, path string, known, sample *shape.Node) []Change {
	if known == nil || sample == nil {
		return changes
	}
	if types := sample.Types.Essence(); types != 0 {
		if old, changed := f.types.see(types); changed {
			changes = append(changes, Change{Field: path, Kind: Retyped, From: old, To: types})
		}
	}
	if known.Items != nil {
		items := f.child(shape.AnyItem)
		changes = items.watch(changes, shape.Join(path, shape.AnyItem), known.Items, sample.Items)
	}
	if known.Values != nil {
		values := f.child(shape.AnyKey)
		changes = values.watch(changes, shape.Join(path, shape.AnyKey), known.Values, sample.Values)
	}
	if !known.Map {
		return f.watchProperties(changes, path, known, sample)
	}
	maps.DeleteFunc(f.inside, func(step string, _ *member) bool {
		return step != shape.AnyKey && step != shape.AnyItem
	})
	return changes
}

func (f *member) watchProperties(changes []Change, path string, known, sample *shape.Node) []Change {
	if sample.Objects == 0 {
		return changes
	}
	for name, node := range known.Properties {
		if f.inside[name] == nil && f.objects == settleAfter && !known.Cut {
			f.child(name).presence.settled = inNone // it has been missing all along
		}
		child, seen, at := f.child(name), sample.Properties[name], shape.Join(path, name)
		if !sample.Cut {
			changes = child.watchPresence(changes, at, node, seen, sample.Objects)
		}
		changes = child.watch(changes, at, node, seen)
	}
	f.objects = min(f.objects+1, settleAfter)
	return changes
}

func (f *member) watchPresence(changes []Change, path string, known, seen *shape.Node, of int64) []Change {
	now := inSome
	if seen == nil {
		now = inNone
	} else if seen.Count == of {
		now = inAll
	}
	switch old, _ := f.presence.see(now); {
	case old == inNone && now == inAll:
		return append(changes, Change{Field: path, Kind: Appeared, To: typesOf(seen)})
	case old == inAll && now == inNone:
		return append(changes, Change{Field: path, Kind: Vanished, From: typesOf(known)})
	}
	return changes
}

func typesOf(n *shape.Node) shape.Type {
	if types := n.Types.Essence(); types != 0 {
		return types
	}
	return shape.TypeNull
}

func (f *member) child(step string) *member {
	if f.inside == nil {
		f.inside = map[string]*member{}
	}
	if f.inside[step] == nil {
		f.inside[step] = new(member)
	}
	return f.inside[step]
}

// wavers reports whether a field at or inside f may be about to change.
func (f *member) wavers() bool {
	for _, child := range f.inside {
		if child.wavers() {
			return true
		}
	}
	return f.types.wavers() || f.presence.wavers() && f.presence.latest != inSome
}
