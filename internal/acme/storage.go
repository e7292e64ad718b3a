package acme

import (
	"context"
	"errors"
	"io/fs"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/caddyserver/certmagic"

	"github.com/awsutils/cwproxy/internal/auth/keys"
	"github.com/awsutils/cwproxy/internal/store"
)

// Storage is a [certmagic.Storage] in the store, where everything is encrypted.
type Storage struct {
	files *store.Table[file]
	locks
}

type file struct {
	Data     []byte    `json:"data"`
	Modified time.Time `json:"modified"`
}

// NewStorage returns the storage in s.
func NewStorage(s store.Store, k *keys.Keys) *Storage {
	return &Storage{
		files: store.NewTable(s, k, "acme", func(*file) time.Time { return time.Time{} }),
		locks: locks{
			leases: store.NewTable(s, k, "acme-locks", func(l *lease) time.Time { return l.Until }),
			held:   map[string]hold{},
		},
	}
}

// Close stops keeping copies of records.
func (s *Storage) Close() {
	s.files.Close()
	s.leases.Close()
}

// Store writes a file.
func (s *Storage) Store(ctx context.Context, key string, value []byte) error {
	return s.files.Put(ctx, key, &file{Data: value, Modified: time.Now()})
}

// Load reads a file.
func (s *Storage) Load(ctx context.Context, key string) ([]byte, error) {
	f, err := s.files.Get(ctx, key)
	if errors.Is(err, store.ErrNotFound) {
		return nil, fs.ErrNotExist
	} else if err != nil {
		return nil, err
	}
	return slices.Clone(f.Data), nil
}

// Delete removes a file, or a directory with all that is in it.
func (s *Storage) Delete(ctx context.Context, key string) error {
	inside, err := s.files.List(ctx, key+"/")
	for name := range inside {
		err = errors.Join(err, s.files.Delete(ctx, name))
	}
	return errors.Join(err, s.files.Delete(ctx, key))
}

// Exists reports whether there may be a file or directory. A store that is down must not look
// empty, or certificates would be ordered again.
func (s *Storage) Exists(ctx context.Context, key string) bool {
	_, err := s.Stat(ctx, key)
	return !errors.Is(err, fs.ErrNotExist)
}

// List returns the keys in a directory.
func (s *Storage) List(ctx context.Context, dir string, recursive bool) ([]string, error) {
	prefix := strings.TrimPrefix(strings.TrimSuffix(dir, "/")+"/", "/")
	files, err := s.files.List(ctx, prefix)
	if err != nil {
		return nil, err
	}
	if len(files) == 0 {
		return nil, fs.ErrNotExist
	}
	found := map[string]bool{}
	for key := range files {
		if !recursive {
			child, _, _ := strings.Cut(key[len(prefix):], "/")
			key = prefix + child
		}
		found[key] = true
	}
	return slices.Sorted(maps.Keys(found)), nil
}

// Stat describes a file or directory.
func (s *Storage) Stat(ctx context.Context, key string) (certmagic.KeyInfo, error) {
	f, err := s.files.Get(ctx, key)
	if err == nil {
		return certmagic.KeyInfo{Key: key, Modified: f.Modified, Size: int64(len(f.Data)), IsTerminal: true}, nil
	}
	if errors.Is(err, store.ErrNotFound) {
		_, err = s.List(ctx, key, false)
	}
	return certmagic.KeyInfo{Key: key}, err
}
