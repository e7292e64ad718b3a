package pat

import (
	"context"
	"errors"
	"log/slog"
	"net/netip"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/awsutils/cwproxy/internal/auth/keys"
	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/leaktest"
	"github.com/awsutils/cwproxy/internal/store"
)

func TestMain(m *testing.M) { leaktest.Main(m) }

func newTokens(tb testing.TB) *Tokens {
	log := slog.New(slog.DiscardHandler)
	ledger := NewLedger(new(store.Memory), keys.New(strings.Repeat("k", 32)), log)
	tb.Cleanup(ledger.Close)
	lookup := func(_ context.Context, user string) (*exchange.Identity, error) {
		return &exchange.Identity{User: user}, nil
	}
	return &Tokens{Ledger: ledger, Lookup: lookup, MaxTTL: time.Hour, MaxPerUser: 3, Log: log}
}

func create(tb testing.TB, all *Tokens) (string, *Token) {
	secret, token, err := all.Create(tb.Context(), Request{User: "alice", Name: "ci"})
	if err != nil {
		tb.Fatal(err)
	}
	return secret, token
}

func TestLastUseIsWrittenOnceAMinuteAndKeepsTheExpiry(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		all, start := newTokens(t), time.Now()
		secret, _ := create(t, all)
		for _, step := range []struct{ at, want time.Duration }{{0, 0}, {59 * time.Second, 0}, {time.Minute, time.Minute}} {
			time.Sleep(time.Until(start.Add(step.at)))
			if _, err := all.Use(t.Context(), secret, netip.IPv6Loopback()); err != nil {
				t.Fatal(err)
			}
			synctest.Wait()
			if list, _ := all.List(t.Context(), "alice"); !list[0].LastUsed.Equal(start.Add(step.want)) {
				t.Errorf("after %v the last use is %v", step.at, list[0].LastUsed)
			}
		}
		time.Sleep(time.Until(start.Add(time.Hour)))
		if _, err := all.Use(t.Context(), secret, netip.IPv6Loopback()); !errors.Is(err, ErrUnknown) {
			t.Errorf("at its expiry the token gave %v", err)
		}
	})
}

func TestLateWriteOfAUseDoesNotUndoRevocation(t *testing.T) {
	all := newTokens(t)
	secret, token := create(t, all)
	if err := all.Revoke(t.Context(), "bob", token.ID); !errors.Is(err, ErrUnknown) {
		t.Errorf("revoking another user's token gave %v", err)
	}
	if err := all.Revoke(t.Context(), "alice", token.ID); err != nil {
		t.Fatal(err)
	}
	all.Ledger.writeUse(token, time.Now())
	if _, err := all.Use(t.Context(), secret, netip.IPv6Loopback()); !errors.Is(err, ErrUnknown) {
		t.Errorf("the revoked token gave %v", err)
	}
}

func TestBoundHoldsForRequestsAtOnce(t *testing.T) {
	all := newTokens(t)
	var wg sync.WaitGroup
	for range 20 {
		wg.Go(func() {
			if _, _, err := all.Create(t.Context(), Request{User: "alice", Name: "ci"}); err != nil && !errors.Is(err, ErrInvalid) {
				t.Error(err)
			}
		})
	}
	wg.Wait()
	if list, _ := all.List(t.Context(), "alice"); len(list) != 3 {
		t.Errorf("alice has %d tokens, want 3", len(list))
	}
}

func TestBadRequestsAreRefused(t *testing.T) {
	for _, req := range []Request{
		{Name: " "}, {Name: "a\nb"}, {Name: "\xff"}, {Name: strings.Repeat("n", 65)},
		{Name: "a", TTL: -1}, {Name: "a", TTL: time.Hour + 1}, {Name: "a", AllowedIPs: []netip.Prefix{{}}},
	} {
		if _, _, err := newTokens(t).Create(t.Context(), req); !errors.Is(err, ErrInvalid) {
			t.Errorf("%+v gave %v", req, err)
		}
	}
}

func FuzzOnlyTheSecretOpens(f *testing.F) {
	all := newTokens(f)
	secret, token := create(f, all)
	for _, seed := range []string{"", Prefix, secret + "A", secret[:len(secret)-1], Prefix + ownerKey("alice") + "_" + token.ID} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, given string) {
		if _, err := all.Use(t.Context(), given, netip.IPv6Loopback()); given != secret && !errors.Is(err, ErrUnknown) {
			t.Errorf("%q gave %v", given, err)
		}
	})
}
