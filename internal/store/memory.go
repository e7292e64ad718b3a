package store

import (
	"context"
	"strings"
	"sync"
	"time"
)

// Memory is a [Store] that keeps nothing on disk, for checking a config and for tests. The zero
// value is ready.
type Memory struct {
	Watchers
	mu      sync.Mutex
	records map[[2]string]Record
}

// Get implements [Store].
func (m *Memory) Get(_ context.Context, bucket, key string) (Record, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if r := m.find(bucket, key); r != nil {
		return *r, nil
	}
	return Record{}, ErrNotFound
}

func (m *Memory) find(bucket, key string) *Record {
	if r, ok := m.records[[2]string{bucket, key}]; ok && !expired(r.Expires, time.Now()) {
		return &r
	}
	return nil
}

// Update implements [Store].
func (m *Memory) Update(_ context.Context, bucket, key string, change func(*Record) (*Record, error)) error {
	defer m.Notify(bucket, key)
	m.mu.Lock()
	defer m.mu.Unlock()
	next, err := change(m.find(bucket, key))
	switch {
	case err != nil:
	case next == nil:
		delete(m.records, [2]string{bucket, key})
	case m.records == nil:
		m.records = map[[2]string]Record{{bucket, key}: *next}
	default:
		m.records[[2]string{bucket, key}] = *next
	}
	return err
}

// Each implements [Store].
func (m *Memory) Each(_ context.Context, bucket, prefix string, visit func(string, Record) error) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	for at, r := range m.records {
		if at[0] == bucket && strings.HasPrefix(at[1], prefix) && !expired(r.Expires, time.Now()) {
			if err := visit(at[1], r); err != nil {
				return err
			}
		}
	}
	return nil
}

// Current implements [Store].
func (*Memory) Current() bool { return true }

// Close implements [Store].
func (*Memory) Close() error { return nil }
