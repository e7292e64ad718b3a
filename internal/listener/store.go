package listener

import (
	"log/slog"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// watchInterval is how often the files are looked at. Looking, unlike a notification, also sees a
// swapped symlink and a network file system.
const watchInterval = time.Second

// A Store holds the current [Certificates], and follows their files.
type Store struct {
	log     *slog.Logger
	current atomic.Pointer[Certificates]

	start    sync.Once
	stop     chan struct{}
	watching sync.WaitGroup
}

// NewStore returns a store that holds nothing.
func NewStore(log *slog.Logger) *Store {
	s := &Store{log: log, stop: make(chan struct{})}
	s.current.Store(new(Certificates))
	return s
}

// Use makes c the certificates of new handshakes.
func (s *Store) Use(c *Certificates) {
	s.current.Store(c)
	if !c.Empty() || c.authorities.value != nil {
		s.start.Do(func() { s.watching.Go(s.watch) })
	}
}

// Authorities returns the current issuers of client certificates, or nil.
func (s *Store) Authorities() *Authorities { return s.current.Load().authorities.value }

// Close stops following the files.
func (s *Store) Close() {
	close(s.stop)
	s.watching.Wait()
}

func (s *Store) watch() {
	for tick := time.Tick(watchInterval); ; {
		select {
		case <-s.stop:
			return
		case <-tick:
			s.refresh()
		}
	}
}

func (s *Store) refresh() {
	c := s.current.Load()
	s.current.CompareAndSwap(c, c.refreshed(s.log)) // what Use stored meanwhile is newer
}

// loaded is what was last read from some files without an error.
type loaded[T any] struct {
	value T
	read  func(paths []string) (T, error)
	paths []string
	seen  []os.FileInfo // before the last try; nil for a missing file
}

func load[T any](read func([]string) (T, error), paths ...string) (l loaded[T], err error) {
	l = loaded[T]{read: read, paths: paths, seen: statAll(paths)}
	l.value, err = read(paths)
	return l, err
}

// refresh reads the files again if they have changed, and reports whether they have.
func (l *loaded[T]) refresh(log *slog.Logger) bool {
	now := statAll(l.paths)
	if slices.EqualFunc(now, l.seen, unchanged) {
		return false
	}
	l.seen = now
	if value, err := l.read(l.paths); err != nil {
		log.Error("a changed certificate is unusable; the previous one stays",
			"event", "certificate.error", "file", l.paths[0], "error", err)
	} else {
		l.value = value
		log.Info("certificate reloaded", "event", "certificate.reload", "file", l.paths[0])
	}
	return true
}

func statAll(paths []string) []os.FileInfo {
	infos := make([]os.FileInfo, len(paths))
	for i, path := range paths {
		infos[i], _ = os.Stat(path) // reading will report the error
	}
	return infos
}

func unchanged(a, b os.FileInfo) bool {
	if a == nil || b == nil {
		return a == b
	}
	return os.SameFile(a, b) && a.ModTime().Equal(b.ModTime()) && a.Size() == b.Size() &&
		a.Mode() == b.Mode()
}
