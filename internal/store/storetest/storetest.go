// Package storetest holds the tests that every [store.Store] must pass.
package storetest

import (
	"context"
	"errors"
	"maps"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/awsutils/cwproxy/internal/store"
)

// Run tests the stores that open returns. Each must be empty, and closed when its test ends.
func Run(t *testing.T, open func(*testing.T) store.Store) {
	for name, test := range map[string]func(subject){
		"keeps and deletes":     keepsAndDeletes,
		"hides expired records": hidesExpired,
		"failed change":         failedChangeWritesNothing,
		"atomic updates":        updatesAtomically,
		"lists by prefix":       listsByPrefix,
		"tells watchers":        tellsWatchers,
	} {
		t.Run(name, func(t *testing.T) { test(subject{t, open(t)}) })
	}
}

// Put stores a value.
func Put(ctx context.Context, s store.Store, bucket, key, value string, expires time.Time) error {
	return s.Update(ctx, bucket, key, func(*store.Record) (*store.Record, error) {
		return &store.Record{Value: []byte(value), Expires: expires}, nil
	})
}

type subject struct {
	*testing.T
	store store.Store
}

func (s subject) must(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

func (s subject) put(bucket, key, value string, expires time.Time) {
	s.Helper()
	s.must(Put(s.Context(), s.store, bucket, key, value, expires))
}

// expect takes an empty want for no record.
func (s subject) expect(bucket, key, want string) {
	s.Helper()
	got, err := s.store.Get(s.Context(), bucket, key)
	if string(got.Value) != want || (err != nil || want == "") && !errors.Is(err, store.ErrNotFound) {
		s.Errorf("%s/%s = %q, %v; want %q", bucket, key, got.Value, err, want)
	}
}

func keepsAndDeletes(s subject) {
	s.expect("a", "k", "")
	expires := time.Now().Add(time.Hour)
	s.put("a", "k", "\x00\xff", expires)
	s.put("b", "k", "other", time.Time{})
	s.expect("a", "k", "\x00\xff")
	if got, _ := s.store.Get(s.Context(), "a", "k"); got.Expires.Sub(expires).Abs() > time.Second {
		s.Errorf("it expires at %v, want %v", got.Expires, expires)
	}
	for range 2 {
		s.must(s.store.Update(s.Context(), "a", "k", func(*store.Record) (*store.Record, error) { return nil, nil }))
	}
	s.expect("a", "k", "")
	s.expect("b", "k", "other")
	s.expect("b", "kk", "")
}

func hidesExpired(s subject) {
	for _, past := range []time.Time{time.Now().Add(-time.Second), time.Unix(0, 0)} {
		s.put("a", "k", "live", time.Time{})
		s.put("a", "k", "dead", past)
		s.expect("a", "k", "")
		s.must(s.store.Update(s.Context(), "a", "k", func(old *store.Record) (*store.Record, error) {
			if old != nil {
				return nil, errors.New("a change was given an expired record")
			}
			return nil, nil
		}))
	}
}

func failedChangeWritesNothing(s subject) {
	s.put("a", "k", "old", time.Time{})
	refused := errors.New("refused")
	err := s.store.Update(s.Context(), "a", "k", func(*store.Record) (*store.Record, error) {
		return &store.Record{Value: []byte("new")}, refused
	})
	if !errors.Is(err, refused) {
		s.Errorf("got %v, want the change's error", err)
	}
	s.expect("a", "k", "old")
}

// Those that fail, beside the others, must take nothing with them.
func updatesAtomically(s subject) {
	const writers = 40
	s.put("a", "k", "\x00", time.Time{})
	var all sync.WaitGroup
	for i := range writers {
		all.Go(func() {
			err := s.store.Update(s.Context(), "a", "k", func(old *store.Record) (*store.Record, error) {
				if i%2 == 1 {
					return nil, errors.New("refused")
				}
				return &store.Record{Value: []byte{old.Value[0] + 1}}, nil
			})
			if (err != nil) != (i%2 == 1) {
				s.Errorf("writer %d: %v", i, err)
			}
		})
	}
	all.Wait()
	s.expect("a", "k", string([]byte{writers / 2}))
}

func listsByPrefix(s subject) {
	for _, key := range []string{"t", "u*1", "u*2", "ux", "v"} {
		s.put("a", key, key, time.Time{})
	}
	s.put("a", "u*3", "dead", time.Now().Add(-time.Second))
	s.put("ab", "u*4", "other", time.Time{})
	got := map[string]string{}
	s.must(s.store.Each(s.Context(), "a", "u*", func(key string, r store.Record) error {
		got[key] = string(r.Value)
		return nil
	}))
	if !maps.Equal(got, map[string]string{"u*1": "u*1", "u*2": "u*2"}) {
		s.Errorf("listed %v", got)
	}
	enough := errors.New("enough")
	if err := s.store.Each(s.Context(), "a", "", func(string, store.Record) error { return enough }); !errors.Is(err, enough) {
		s.Errorf("got %v, want the visitor's error", err)
	}
}

func tellsWatchers(s subject) {
	var wanted, unwanted atomic.Bool
	stop := s.store.Watch("a", func(key string) {
		if key == "k" {
			wanted.Store(true)
		} else if key != "" {
			unwanted.Store(true)
		}
	})
	s.put("b", "elsewhere", "v", time.Time{})
	s.put("a", "k", "v", time.Time{})
	if !wanted.Load() {
		s.Error("Update returned before the watcher was told")
	}
	stop()
	s.put("a", "later", "v", time.Time{})
	if unwanted.Load() {
		s.Error("the watcher heard of another bucket, or after it had stopped")
	}
}
