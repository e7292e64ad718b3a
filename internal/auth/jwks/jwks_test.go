package jwks

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/awsutils/cwproxy/internal/auth/remote"
	"github.com/awsutils/cwproxy/internal/leaktest"
)

func TestMain(m *testing.M) { leaktest.Main(m) }

// An issuer publishes one usable key, whose id a test sets. Without an id it fails.
type issuer struct {
	id      atomic.Value
	fetches atomic.Int64
}

func follow(t *testing.T, interval time.Duration) (*issuer, *Set) {
	i := new(issuer)
	i.id.Store("a")
	public, _, _ := ed25519.GenerateKey(nil)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		i.fetches.Add(1)
		id := i.id.Load().(string)
		if id == "" {
			w.WriteHeader(http.StatusBadGateway)
		}
		key, _ := jose.JSONWebKey{Key: public, KeyID: id}.MarshalJSON()
		fmt.Fprintf(w, `{"keys":[{"kty":"new"},{"kty":"oct","kid":"shared","k":"AAAA"},%s]}`, key)
	}))
	s := New(server.URL+"?key=hush", interval, remote.NewClient(), slog.New(slog.DiscardHandler))
	t.Cleanup(server.Close)
	t.Cleanup(s.Close)
	return i, s
}

func TestUnknownIDsCauseOneFetchInAWhile(t *testing.T) {
	i, s := follow(t, time.Hour)
	s.refresh()
	i.id.Store("b")
	for _, id := range []string{"b", "a", "shared", "c"} {
		if keys, err := s.Find(id); (keys != nil) != (id == "b") || err != nil {
			t.Errorf("%s: %v, %v", id, keys, err)
		}
	}
	if n := i.fetches.Load(); n != 2 {
		t.Errorf("%d fetches", n)
	}
}

func TestKeysOutlastAnOutageOnlyForAWhile(t *testing.T) {
	i, s := follow(t, time.Hour)
	s.refresh()
	i.id.Store("")
	if _, err := s.Find("b"); !errors.Is(err, ErrUnavailable) || strings.Contains(err.Error(), "hush") {
		t.Errorf("an unknown id gave %v", err)
	}
	if keys, _ := s.Find("a"); keys == nil {
		t.Error("the known key was dropped at once")
	}
	s.failing = s.failing.Add(-2 * grace)
	s.refresh()
	if _, err := s.Find("a"); !errors.Is(err, ErrUnavailable) || s.Version() != 2 {
		t.Errorf("after the grace: %v, version %d", err, s.Version())
	}
}

func TestRotationIsNoticedInTheBackground(t *testing.T) {
	i, s := follow(t, time.Millisecond)
	s.Start()
	for _, id := range []string{"a", "b"} {
		i.id.Store(id)
		for began := time.Now(); s.known(id) == nil; time.Sleep(time.Millisecond) {
			if time.Since(began) > 20*time.Second {
				t.Fatalf("%s never came", id)
			}
		}
	}
}
