package bolt

import (
	"context"
	"errors"

	"go.etcd.io/bbolt"

	"github.com/awsutils/cwproxy/internal/store"
)

var errAbandoned = errors.New("the write was abandoned with its batch")

// A write is one call of Update. Its outcome is guarded by [Store.writing].
type write struct {
	bucket, key string
	change      func(*store.Record) (*store.Record, error)

	taken bool
	err   error
}

// Update implements [store.Store]. Writes that arrive while the disk is busy share the next commit,
// which the first of their callers makes. Unlike bbolt's own Batch, that never delays a lone write.
func (s *Store) Update(
	ctx context.Context, bucket, key string, change func(*store.Record) (*store.Record, error),
) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	w := &write{bucket: bucket, key: key, change: change}
	s.queueMu.Lock()
	s.queue = append(s.queue, w)
	s.queueMu.Unlock()

	s.writing.Lock()
	defer s.writing.Unlock()
	if !w.taken {
		s.commitQueue()
	}
	return w.err
}

func (s *Store) commitQueue() {
	s.queueMu.Lock()
	batch := s.queue
	s.queue = nil
	s.queueMu.Unlock()

	err := errAbandoned // stands if a change panics
	defer func() {
		for _, w := range batch {
			if w.taken = true; w.err == nil {
				w.err = err
				s.Notify(w.bucket, w.key)
			}
		}
	}()
	err = s.use(func(db *bbolt.DB) error { return commit(db, batch) })
}

func commit(db *bbolt.DB, batch []*write) error {
	tx, err := db.Begin(true)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }() // does nothing after a commit
	dirty := false
	for _, w := range batch {
		var changed bool
		changed, w.err = w.apply(tx)
		dirty = dirty || changed
	}
	if !dirty {
		return nil // a guessed code or token must not cost a write to disk
	}
	return tx.Commit()
}

func (w *write) apply(tx *bbolt.Tx) (changed bool, err error) {
	old := find(tx, w.bucket, w.key)
	next, err := w.change(old)
	if err != nil || old == nil && next == nil {
		return false, err
	}
	b, err := tx.CreateBucketIfNotExists([]byte(bucketPrefix + w.bucket))
	switch {
	case err != nil:
		return false, err
	case next == nil:
		return true, b.Delete([]byte(w.key))
	}
	return true, b.Put([]byte(w.key), encode(next))
}
