package store_test

import (
	"bytes"
	"errors"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/awsutils/cwproxy/internal/auth/keys"
	"github.com/awsutils/cwproxy/internal/store"
	"github.com/awsutils/cwproxy/internal/store/storetest"
)

func TestMemoryConforms(t *testing.T) {
	storetest.Run(t, func(*testing.T) store.Store { return new(store.Memory) })
}

type note struct {
	Text  string
	Until time.Time
}

func notes(s store.Store, clusterKey string) *store.Table[note] {
	return store.NewTable(s, keys.New(clusterKey), "notes", func(n *note) time.Time { return n.Until })
}

func expect(t *testing.T, table *store.Table[note], key, want string) {
	t.Helper()
	got, err := table.Get(t.Context(), key)
	if want == "" && !errors.Is(err, store.ErrNotFound) || want != "" && (err != nil || got.Text != want) {
		t.Fatalf("got %v, %v; want %q", got, err, want)
	}
}

func TestCopiesFollowChangesAndExpiry(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := new(store.Memory)
		reader, writer := notes(s, "key"), notes(s, "key")
		for _, text := range []string{"first", "second"} {
			must(t, writer.Put(t.Context(), "k", &note{text, time.Now().Add(time.Hour)}))
			expect(t, reader, "k", text)
		}
		time.Sleep(time.Hour)
		expect(t, reader, "k", "")

		must(t, writer.Put(t.Context(), "k", &note{Text: "once"}))
		expect(t, reader, "k", "once")
		if taken, err := writer.Take(t.Context(), "k"); err != nil || taken.Text != "once" {
			t.Errorf("took %v, %v", taken, err)
		}
		expect(t, reader, "k", "")
	})
}

func TestValuesAreSealedToTheirPlaceAndKey(t *testing.T) {
	s := new(store.Memory)
	table := notes(s, "key")
	must(t, table.Put(t.Context(), "k", &note{Text: "secret"}))
	record, _ := s.Get(t.Context(), "notes", "k")
	if bytes.Contains(record.Value, []byte("secret")) {
		t.Error("the value is stored in the clear")
	}
	must(t, storetest.Put(t.Context(), s, "notes", "moved", string(record.Value), time.Time{}))
	expect(t, table, "moved", "")
	expect(t, notes(s, "another key"), "k", "")

	must(t, storetest.Put(t.Context(), s, "notes", "k", "\x02later", time.Time{}))
	if _, err := table.Get(t.Context(), "k"); err == nil || !strings.Contains(err.Error(), "newer cwproxy") {
		t.Errorf("a newer value gave %v", err)
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
