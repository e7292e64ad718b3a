// Package bolt is the embedded store: one bbolt file, which one process holds at a time.
//
// In version 1 of the file, the bucket "meta" has the version, and each bucket of the store is one
// named "records/" and its name. A value is its expiry, in 8 bytes of big-endian Unix milliseconds
// with zero for never, and then the record's own bytes.
package bolt

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"go.etcd.io/bbolt"

	"github.com/awsutils/cwproxy/internal/store"
)

const (
	version      = "1"
	bucketPrefix = "records/"
	expirySize   = 8
	// lockPatience lets a process that is just ending give the file up.
	lockPatience = 2 * time.Second
)

// ErrLocked is the error for a file that another process has open.
var ErrLocked = errors.New("another process has it open; stop that one, or give each its own data_dir")

// A Store is a [store.Store] in a file. A write is on disk when it returns.
type Store struct {
	store.Watchers
	path   string
	closed atomic.Bool
	shared atomic.Bool

	holding sync.RWMutex // read-locked while db is in use
	db      *bbolt.DB    // nil between turns
	rested  time.Time    // when the next turn may begin

	queueMu sync.Mutex
	queue   []*write   // at most one for each waiting caller
	writing sync.Mutex // held by the caller that commits a batch

	stop    context.CancelFunc
	sweeper sync.WaitGroup
}

// Open opens the file at path, and creates it if need be. log hears of a sweep that failed.
func Open(path string, log *slog.Logger) (*Store, error) {
	return (&Store{path: path}).start(lockPatience, log)
}

// OpenShared is [Open] for a file whose holder has called [Store.Share].
func OpenShared(path string, log *slog.Logger) (*Store, error) {
	s := &Store{path: path}
	s.shared.Store(true)
	return s.start(turnPatience, log)
}

func (s *Store) start(patience time.Duration, log *slog.Logger) (*Store, error) {
	err := s.take(time.Now().Add(patience))
	if err == nil {
		// A file that was restored from a backup may have lost its mode.
		if err = errors.Join(s.update(checkVersion), os.Chmod(s.path, 0o600)); err != nil {
			s.Share() // which closes the file
		}
	}
	if err != nil {
		return nil, fmt.Errorf("opening the store %s: %w", s.path, err)
	}
	ctx, stop := context.WithCancel(context.Background())
	s.stop = stop
	s.sweeper.Go(func() { s.keepSweeping(ctx, log) })
	return s, nil
}

// checkVersion marks a new file, and refuses one that this program could misread.
func checkVersion(tx *bbolt.Tx) error {
	name, key := []byte("meta"), []byte("version")
	if meta := tx.Bucket(name); meta != nil {
		if found := string(meta.Get(key)); found != version {
			return fmt.Errorf("it has version %q and this cwproxy reads version %s; run a newer cwproxy", found, version)
		}
		return nil
	}
	if other, _ := tx.Cursor().First(); other != nil {
		return errors.New("it belongs to another program; choose a different data_dir")
	}
	meta, err := tx.CreateBucket(name)
	if err != nil {
		return err
	}
	return meta.Put(key, []byte(version))
}

// Get implements [store.Store].
func (s *Store) Get(_ context.Context, bucket, key string) (record store.Record, err error) {
	err = s.view(func(tx *bbolt.Tx) error {
		found := find(tx, bucket, key)
		if found == nil {
			return store.ErrNotFound
		}
		record = *found
		return nil
	})
	return record, err
}

// Each implements [store.Store].
func (s *Store) Each(_ context.Context, bucket, prefix string, visit func(string, store.Record) error) error {
	return s.view(func(tx *bbolt.Tx) error {
		b := tx.Bucket([]byte(bucketPrefix + bucket))
		if b == nil {
			return nil
		}
		c, start, now := b.Cursor(), []byte(prefix), time.Now()
		for key, value := c.Seek(start); key != nil && bytes.HasPrefix(key, start); key, value = c.Next() {
			if alive(value, now) {
				if err := visit(string(key), *decode(value)); err != nil {
					return err
				}
			}
		}
		return nil
	})
}

// Current implements [store.Store]. Once the file is given up, another process may change it.
func (s *Store) Current() bool { return !s.closed.Load() && !s.shared.Load() }

// Close gives the file up, after the batch under way. Every later call fails.
func (s *Store) Close() error {
	s.closed.Store(true)
	s.stop()
	s.sweeper.Wait()
	s.holding.Lock()
	defer s.holding.Unlock()
	return s.release()
}

func find(tx *bbolt.Tx, bucket, key string) *store.Record {
	if b := tx.Bucket([]byte(bucketPrefix + bucket)); b != nil {
		if value := b.Get([]byte(key)); alive(value, time.Now()) {
			return decode(value)
		}
	}
	return nil
}

func expiry(value []byte) int64 {
	return int64(binary.BigEndian.Uint64(value)) //nolint:gosec // encode wrote an int64
}

func alive(value []byte, now time.Time) bool {
	return len(value) >= expirySize && (expiry(value) == 0 || now.UnixMilli() < expiry(value))
}

// decode copies, since value is valid only within its transaction.
func decode(value []byte) *store.Record {
	record := &store.Record{Value: bytes.Clone(value[expirySize:])}
	if at := expiry(value); at != 0 {
		record.Expires = time.UnixMilli(at)
	}
	return record
}

func encode(record *store.Record) []byte {
	var at uint64
	if !record.Expires.IsZero() {
		at = uint64(max(record.Expires.UnixMilli(), 1))
	}
	return append(binary.BigEndian.AppendUint64(nil, at), record.Value...)
}
