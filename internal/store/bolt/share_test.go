package bolt

import (
	"log/slog"
	"sync"
	"testing"

	"github.com/awsutils/cwproxy/internal/store"
)

func TestTwoThatShareTheFileLoseNoWrite(t *testing.T) {
	path, log := newPath(t), slog.New(slog.DiscardHandler)
	old, err := Open(path, log)
	must(t, err)
	defer old.Close()
	old.Share()
	next, err := OpenShared(path, log)
	must(t, err)
	var writers sync.WaitGroup
	for _, s := range []*Store{old, next, old, next} {
		writers.Go(func() {
			for range 20 {
				err := s.Update(t.Context(), "b", "k", func(r *store.Record) (*store.Record, error) {
					if r == nil {
						r = new(store.Record)
					}
					return &store.Record{Value: append(r.Value, 'x')}, nil
				})
				if err != nil || s.Current() {
					t.Errorf("error %v; copies trusted: %v", err, s.Current())
				}
			}
		})
	}
	writers.Wait()
	must(t, next.Close())
	must(t, old.Keep())
	if r, err := old.Get(t.Context(), "b", "k"); len(r.Value) != 80 || !old.Current() {
		t.Errorf("%d of 80 writes, error %v; copies trusted: %v", len(r.Value), err, old.Current())
	}
}
