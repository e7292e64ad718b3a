package session

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/awsutils/cwproxy/internal/auth/keys"
	"github.com/awsutils/cwproxy/internal/store"
)

func begin(t *testing.T, all *Sessions, provider string) (cookie, id string) {
	t.Helper()
	s := &Session{Kind: Host, Host: "a.test", Provider: provider, Subject: "ada", Expires: time.Now().Add(time.Hour)}
	cookie, err := all.Begin(t.Context(), s)
	if err != nil {
		t.Fatal(err)
	}
	return cookie, s.ID
}

func expect(t *testing.T, all *Sessions, kind Kind, host, cookie string, want error) {
	t.Helper()
	if _, err := all.Find(t.Context(), kind, host, cookie); !errors.Is(err, want) {
		t.Errorf("got %v, want %v", err, want)
	}
}

func TestCookieCountsOnlyForItsHostKindAndTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		all := New(new(store.Memory), keys.New("key"))
		cookie, id := begin(t, all, Internal)
		expect(t, all, Host, "a.test", cookie, nil)
		expect(t, all, Host, "b.test", cookie, store.ErrNotFound)
		expect(t, all, SignIn, "a.test", cookie, store.ErrNotFound)
		for _, wrong := range []string{id, "", ".", cookie + "x"} {
			expect(t, all, Host, "a.test", wrong, store.ErrNotFound)
		}
		time.Sleep(time.Hour)
		expect(t, all, Host, "a.test", cookie, store.ErrNotFound)
	})
}

func TestEndAllEndsOneUsersSessions(t *testing.T) {
	all := New(new(store.Memory), keys.New("key"))
	cookie, _ := begin(t, all, Internal)
	begin(t, all, Internal)
	namesake, _ := begin(t, all, "outside")
	expect(t, all, Host, "a.test", cookie, nil)
	if ended, err := all.EndAll(t.Context(), Internal, "ada"); err != nil || len(ended) != 2 {
		t.Errorf("ended %v, %v", ended, err)
	}
	expect(t, all, Host, "a.test", cookie, store.ErrNotFound)
	expect(t, all, Host, "a.test", namesake, nil)
}

func TestOneSessionTooManyEndsTheOldest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		all := New(new(store.Memory), keys.New("key"))
		oldest, _ := begin(t, all, Internal)
		time.Sleep(time.Second)
		second, _ := begin(t, all, Internal)
		for range maxHosts - 1 {
			begin(t, all, Internal)
		}
		expect(t, all, Host, "a.test", oldest, store.ErrNotFound)
		expect(t, all, Host, "a.test", second, nil)
	})
}

// A busyStore lets something happen just after its next listing.
type busyStore struct {
	store.Memory
	then func()
}

func (s *busyStore) Each(ctx context.Context, bucket, prefix string, visit func(string, store.Record) error) error {
	err := s.Memory.Each(ctx, bucket, prefix, visit)
	if then := s.then; then != nil {
		s.then = nil
		then()
	}
	return err
}

func TestEndAllEndsASessionThatBeginsMeanwhile(t *testing.T) {
	var late string
	busy := new(busyStore)
	all := New(busy, keys.New("key"))
	busy.then = func() { late, _ = begin(t, all, Internal) }
	if ended, err := all.EndAll(t.Context(), Internal, "ada"); err != nil || len(ended) != 1 {
		t.Errorf("ended %v, %v", ended, err)
	}
	expect(t, all, Host, "a.test", late, store.ErrNotFound)
}
