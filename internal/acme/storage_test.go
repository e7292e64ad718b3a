package acme

import (
	"context"
	"errors"
	"io/fs"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/awsutils/cwproxy/internal/auth/keys"
	"github.com/awsutils/cwproxy/internal/leaktest"
	"github.com/awsutils/cwproxy/internal/store"
)

func TestMain(m *testing.M) { leaktest.Main(m) }

func twoNodes() (a, b *Storage) {
	s, k := new(store.Memory), keys.New("a key that only tests may use")
	return NewStorage(s, k), NewStorage(s, k)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestStorageActsLikeDirectories(t *testing.T) {
	a, b := twoNodes()
	ctx := t.Context()
	for _, key := range []string{"d/x/1", "d/x/2", "d/xy"} {
		must(t, a.Store(ctx, key, []byte(key)))
	}
	if got, err := b.List(ctx, "d", false); !slices.Equal(got, []string{"d/x", "d/xy"}) {
		t.Errorf("List = %q, %v", got, err)
	}
	must(t, a.Delete(ctx, "d/x"))
	if _, err := b.Load(ctx, "d/x/1"); !errors.Is(err, fs.ErrNotExist) || b.Exists(ctx, "d/x") {
		t.Errorf("the deleted directory is still there: %v", err)
	}
	if got, err := b.Load(ctx, "d/xy"); string(got) != "d/xy" {
		t.Errorf("its neighbour holds %q, %v", got, err)
	}
}

func TestLockLastsAsLongAsItsHolder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, b := twoNodes()
		must(t, a.Lock(t.Context(), "order"))
		ctx, cancel := context.WithTimeout(t.Context(), 5*leaseTime)
		defer cancel()
		if err := b.Lock(ctx, "order"); !errors.Is(err, context.DeadlineExceeded) {
			t.Fatalf("a second Lock returned %v", err)
		}

		a.held["order"].stop() // as if the node had died
		died := time.Now()
		must(t, b.Lock(t.Context(), "order"))
		if waited := time.Since(died); waited > leaseTime+lockPoll {
			t.Errorf("waited %v for a dead node", waited)
		}
		must(t, a.Unlock(t.Context(), "order"))
		if err := a.claim(t.Context(), "order", "a third"); !errors.Is(err, errLocked) {
			t.Errorf("the former holder released another's lock: %v", err)
		}
		must(t, b.Unlock(t.Context(), "order"))
		must(t, a.claim(t.Context(), "order", "a third"))
	})
}
