package bolt

import (
	"context"
	"log/slog"
	"slices"
	"strings"
	"time"

	"go.etcd.io/bbolt"
)

const (
	sweepInterval = 5 * time.Minute
	// sweepChunk bounds the deletions that keep other writes waiting, and sweepLimit those of a sweep.
	sweepChunk = 1000
	sweepLimit = 500_000
)

// A place is where a record lies, by the name of the file's own bucket.
type place struct{ bucket, key string }

// keepSweeping frees the room of expired records. Readers do not rely on it.
func (s *Store) keepSweeping(ctx context.Context, log *slog.Logger) {
	for {
		if err := s.sweep(ctx); err != nil && ctx.Err() == nil {
			log.Warn("expired records could not be removed", "event", "store.sweep", "error", err)
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(sweepInterval):
		}
	}
}

func (s *Store) sweep(ctx context.Context) error {
	if s.shared.Load() {
		return nil // it would make for a long turn
	}
	expired, err := s.expired()
	if err != nil {
		return err
	}
	for chunk := range slices.Chunk(expired, sweepChunk) {
		if err := ctx.Err(); err != nil {
			return err
		}
		if err := s.update(func(tx *bbolt.Tx) error { return removeExpired(tx, chunk) }); err != nil {
			return err
		}
		for _, at := range chunk {
			s.Notify(strings.TrimPrefix(at.bucket, bucketPrefix), at.key)
		}
	}
	return nil
}

func (s *Store) expired() (found []place, err error) {
	now := time.Now()
	err = s.view(func(tx *bbolt.Tx) error {
		return tx.ForEach(func(name []byte, b *bbolt.Bucket) error {
			bucket := string(name)
			if !strings.HasPrefix(bucket, bucketPrefix) {
				return nil
			}
			return b.ForEach(func(key, value []byte) error {
				if len(found) < sweepLimit && !alive(value, now) {
					found = append(found, place{bucket, string(key)})
				}
				return nil
			})
		})
	})
	return found, err
}

// removeExpired looks again, since a record may have been replaced after it was found.
func removeExpired(tx *bbolt.Tx, places []place) error {
	now := time.Now()
	for _, at := range places {
		if b, key := tx.Bucket([]byte(at.bucket)), []byte(at.key); !alive(b.Get(key), now) {
			if err := b.Delete(key); err != nil {
				return err
			}
		}
	}
	return nil
}
