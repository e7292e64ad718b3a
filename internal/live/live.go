// Package live keeps the state that outlives a generation: connections, health, buckets, caches.
//
// Each piece has a key, made of its kind and of the settings that define it. A new generation that
// asks for the same key gets the same piece, and a piece that it does not ask for is closed.
package live

import (
	"slices"
	"sync"
)

// A Registry holds the pieces of the current generation. Only one [Build] may be open at a time.
type Registry struct {
	mu     sync.RWMutex
	pieces []piece // in the order they were made, so each after those it depends on
	byKey  map[string]any
}

type piece struct {
	key   string
	value any
}

// A Build gathers the pieces of the next generation.
type Build struct {
	registry *Registry
	pieces   []piece
	byKey    map[string]any
	onCommit []func()
	once     map[string]any
}

// Begin opens a build.
func (r *Registry) Begin() *Build {
	n := len(r.pieces)
	return &Build{
		registry: r, pieces: make([]piece, 0, n), byKey: make(map[string]any, n), once: map[string]any{},
	}
}

// Keep returns the piece with the given key, and makes it if there is none.
//
// Making a piece must have no effect outside it, such as a socket or a goroutine, since the build
// may fail or be only a check. That belongs in a method Start(), which Commit calls once. A method
// Close() is called when no generation needs a started piece any more; exchanges under way may
// still be using it then. A piece that depends on another must be asked for after it, with a key
// that includes the other's.
func Keep[T any](b *Build, key string, create func() (T, error)) (T, error) {
	if value, ok := b.byKey[key]; ok {
		return value.(T), nil
	}
	value, kept := b.registry.byKey[key].(T)
	if !kept {
		var err error
		if value, err = create(); err != nil {
			return value, err
		}
	}
	b.pieces, b.byKey[key] = append(b.pieces, piece{key, value}), value
	return value, nil
}

// KeepValue is [Keep] for a piece whose making cannot fail.
func KeepValue[T any](b *Build, key string, create func() T) T {
	value, _ := Keep(b, key, func() (T, error) { return create(), nil })
	return value
}

// Once returns what the build has made under key, and makes it if this is the first to ask. It lets
// the routes of one generation share a value. That is no piece: the next build makes its own.
func Once[T any](b *Build, key string, create func() (T, error)) (T, error) {
	if value, ok := b.once[key]; ok {
		return value.(T), nil
	}
	value, err := create()
	if err == nil {
		b.once[key] = value
	}
	return value, err
}

// OnceValue is [Once] for a value whose making cannot fail.
func OnceValue[T any](b *Build, key string, create func() T) T {
	value, _ := Once(b, key, func() (T, error) { return create(), nil })
	return value
}

// OnCommit puts off a change to a kept piece until the build has succeeded.
func (b *Build) OnCommit(change func()) { b.onCommit = append(b.onCommit, change) }

// Commit starts the new pieces, calls swap to put the generation to work, and then closes the
// pieces that it has no use for. A build that is never committed leaves no trace.
func (b *Build) Commit(swap func()) {
	r := b.registry
	for _, p := range b.pieces {
		if _, kept := r.byKey[p.key]; !kept {
			if s, ok := p.value.(interface{ Start() }); ok {
				s.Start()
			}
		}
	}
	for _, change := range b.onCommit {
		change()
	}
	// A piece may hold the build, and must not hold its plans too.
	b.onCommit = nil
	clear(b.once)
	old := r.pieces
	r.mu.Lock()
	r.pieces, r.byKey = b.pieces, b.byKey
	r.mu.Unlock()
	swap()
	for _, p := range slices.Backward(old) {
		if _, kept := b.byKey[p.key]; !kept {
			if c, ok := p.value.(interface{ Close() }); ok {
				c.Close()
			}
		}
	}
}

// Close closes every piece.
func (r *Registry) Close() { r.Begin().Commit(func() {}) }

// All returns the current pieces of type T. Any goroutine may call it.
func All[T any](r *Registry) []T {
	r.mu.RLock()
	defer r.mu.RUnlock()
	var all []T
	for _, p := range r.pieces {
		if value, ok := p.value.(T); ok {
			all = append(all, value)
		}
	}
	return all
}
