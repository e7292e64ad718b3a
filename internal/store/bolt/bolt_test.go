package bolt

import (
	"compress/gzip"
	"errors"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"go.etcd.io/bbolt"

	"github.com/awsutils/cwproxy/internal/auth/keys"
	"github.com/awsutils/cwproxy/internal/auth/session"
	"github.com/awsutils/cwproxy/internal/leaktest"
	"github.com/awsutils/cwproxy/internal/store"
	"github.com/awsutils/cwproxy/internal/store/storetest"
)

func TestMain(m *testing.M) { leaktest.Main(m) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newPath(t *testing.T) string { return filepath.Join(t.TempDir(), "store.db") }

func open(t *testing.T, path string) *Store {
	t.Helper()
	s, err := Open(path, slog.Default())
	must(t, err)
	t.Cleanup(func() { s.Close() })
	return s
}

func TestConforms(t *testing.T) {
	storetest.Run(t, func(t *testing.T) store.Store { return open(t, newPath(t)) })
}

// The fixture must never be made anew: it stands for the files that users have.
func TestVersion1AlwaysOpens(t *testing.T) {
	packed, err := os.Open("testdata/v1.db.gz")
	must(t, err)
	defer packed.Close()
	unpacked, err := gzip.NewReader(packed)
	must(t, err)
	data, err := io.ReadAll(unpacked)
	must(t, err)
	path := newPath(t)
	must(t, os.WriteFile(path, data, 0o644))

	sessions := session.New(open(t, path), keys.New("the cluster key of the version 1 fixture"))
	s, err := sessions.Find(t.Context(), session.Host, "app.example.com", "96e3c0146cbb0646.ZQ4CJ3ZODVPVDCLROTONHBLLNJ")
	if err != nil || s.User != "ada" || len(s.Groups) != 2 || s.Expires.Year() != 2500 {
		t.Errorf("got %+v, %v", s, err)
	}
	if info, _ := os.Stat(path); info.Mode().Perm() != 0o600 {
		t.Errorf("the mode is %v", info.Mode())
	}
}

func TestNewerFileIsRefused(t *testing.T) {
	path := newPath(t)
	s := open(t, path)
	must(t, s.db.Update(func(tx *bbolt.Tx) error { return tx.Bucket([]byte("meta")).Put([]byte("version"), []byte("2")) }))
	must(t, s.Close())
	if _, err := Open(path, slog.Default()); err == nil || !strings.Contains(err.Error(), "run a newer cwproxy") {
		t.Errorf("got %v", err)
	}
}

func TestFileIsHandedOverOnClose(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		path := newPath(t)
		first := open(t, path)
		table := store.NewTable(first, keys.New("key"), "a", func(*int) time.Time { return time.Time{} })
		must(t, table.Put(t.Context(), "k", new(7)))
		_, err := table.Get(t.Context(), "k")
		must(t, err)
		if _, err := Open(path, slog.Default()); !errors.Is(err, ErrLocked) {
			t.Errorf("a second Open gave %v", err)
		}
		must(t, first.Close())
		if _, err := table.Get(t.Context(), "k"); err == nil || errors.Is(err, store.ErrNotFound) {
			t.Errorf("a closed store gave %v, want a failure", err)
		}
		_, err = open(t, path).Get(t.Context(), "a", "k")
		must(t, err)
	})
}

func TestExpiredRecordsAreSwept(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := open(t, newPath(t))
		must(t, storetest.Put(t.Context(), s, "a", "short", "v", time.Now().Add(time.Minute)))
		must(t, storetest.Put(t.Context(), s, "a", "long", "v", time.Now().Add(time.Hour)))
		time.Sleep(sweepInterval + time.Second)
		must(t, s.db.View(func(tx *bbolt.Tx) error {
			if b := tx.Bucket([]byte("records/a")); b.Get([]byte("short")) != nil || b.Get([]byte("long")) == nil {
				t.Error("the sweep should remove the expired record, and only that")
			}
			return nil
		}))
	})
}

func TestWaitingWritesShareACommit(t *testing.T) {
	s := open(t, newPath(t))
	commits := func() (id int) {
		must(t, s.db.View(func(tx *bbolt.Tx) error { id = tx.ID(); return nil }))
		return id
	}
	const writers = 20
	before, done := commits(), make(chan error)
	s.writing.Lock()
	for i := range writers {
		go func() { done <- storetest.Put(t.Context(), s, "a", string(rune('a'+i)), "v", time.Time{}) }()
	}
	for waiting := 0; waiting < writers; time.Sleep(time.Millisecond) {
		s.queueMu.Lock()
		waiting = len(s.queue)
		s.queueMu.Unlock()
	}
	s.writing.Unlock()
	for range writers {
		must(t, <-done)
	}
	if got := commits() - before; got != 1 {
		t.Errorf("%d commits, want 1", got)
	}
}
