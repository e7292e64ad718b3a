package cluster

import "sync"

// listeners is a set of callbacks. The zero value is ready.
type listeners[F any] struct {
	mu  sync.RWMutex
	all map[*F]struct{}
}

// add returns a function after which f is called no more. f itself must not call it.
func (l *listeners[F]) add(f F) (remove func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.all == nil {
		l.all = map[*F]struct{}{}
	}
	l.all[&f] = struct{}{}
	return func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		delete(l.all, &f)
	}
}

func (l *listeners[F]) each(yield func(F) bool) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	for f := range l.all {
		if !yield(*f) {
			return
		}
	}
}

// nudge wakes the reader of a channel with room for one, without waiting.
func nudge(wake chan<- struct{}) {
	select {
	case wake <- struct{}{}:
	default:
	}
}
