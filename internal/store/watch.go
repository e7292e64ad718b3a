package store

import "sync"

// Watchers is the part of a [Store] that remembers who watches it. The zero value is ready.
type Watchers struct {
	mu  sync.RWMutex
	all map[*watcher]struct{}
}

type watcher struct {
	bucket  string
	changed func(key string)
}

// Watch implements [Store].
func (w *Watchers) Watch(bucket string, changed func(key string)) (stop func()) {
	one := &watcher{bucket, changed}
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.all == nil {
		w.all = map[*watcher]struct{}{}
	}
	w.all[one] = struct{}{}
	return func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		delete(w.all, one)
	}
}

// Notify tells the watchers of bucket that key has changed. An empty bucket stands for all.
func (w *Watchers) Notify(bucket, key string) {
	w.mu.RLock()
	defer w.mu.RUnlock()
	for one := range w.all {
		if bucket == "" || one.bucket == bucket {
			one.changed(key)
		}
	}
}
