// Package jwks follows an issuer's published signing keys (RFC 7517) as they are rotated.
package jwks

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/awsutils/cwproxy/internal/auth/remote"
)

const (
	fetchTimeout = 5 * time.Second
	cooldown     = 10 * time.Second // between the fetches that tokens cause
	grace        = time.Hour        // for which keys outlast a failing issuer
	maxBytes     = 1 << 20
)

// ErrUnavailable says that a key could not be looked up, so its token may well be valid.
var ErrUnavailable = errors.New("the issuer's keys are unavailable")

// A Set is the keys at one URL. It is safe for concurrent use.
type Set struct {
	url      string
	interval time.Duration
	client   *remote.Client
	log      *slog.Logger

	ctx     context.Context
	stop    context.CancelFunc
	running sync.WaitGroup
	current atomic.Pointer[snapshot]

	fetching sync.Mutex // held during a fetch; guards the fields below
	demanded time.Time  // when a token last caused one
	failing  time.Time  // since when they have failed
	err      error      // of the last
}

type snapshot struct {
	version uint64
	text    []byte
	keys    []jose.JSONWebKey
}

// New returns a set that is fetched at each interval, once it has been started.
func New(url string, interval time.Duration, client *remote.Client, log *slog.Logger) *Set {
	s := &Set{url: url, interval: interval, client: client, log: log}
	s.ctx, s.stop = context.WithCancel(context.Background())
	s.current.Store(&snapshot{})
	return s
}

// Start begins fetching in the background.
func (s *Set) Start() {
	s.running.Go(func() {
		for s.ctx.Err() == nil {
			wait := s.interval
			s.fetching.Lock()
			if s.refresh(); s.err != nil {
				wait = min(wait, cooldown)
			}
			s.fetching.Unlock()
			select {
			case <-time.After(wait):
			case <-s.ctx.Done():
			}
		}
	})
}

// Close ends all fetching. The keys stay usable.
func (s *Set) Close() {
	s.stop()
	s.running.Wait()
}

// Version changes whenever the keys do.
func (s *Set) Version() uint64 { return s.current.Load().version }

// Find returns the keys with an id, or all for "". If there are none it asks the issuer, unless it
// has just done so. Its error is an [ErrUnavailable].
func (s *Set) Find(id string) ([]jose.JSONWebKey, error) {
	if keys := s.known(id); keys != nil {
		return keys, nil
	}
	s.fetching.Lock()
	defer s.fetching.Unlock()
	if s.known(id) == nil && time.Since(s.demanded) >= cooldown {
		s.refresh()
		s.demanded = time.Now()
	}
	keys := s.known(id)
	if keys == nil && s.err != nil {
		return nil, fmt.Errorf("%w: %w", ErrUnavailable, s.err)
	}
	return keys, nil
}

func (s *Set) known(id string) (keys []jose.JSONWebKey) {
	for _, key := range s.current.Load().keys {
		if id == "" || key.KeyID == id {
			keys = append(keys, key)
		}
	}
	return keys
}

func (s *Set) refresh() {
	old := s.current.Load()
	var next *snapshot
	if next, s.err = s.fetch(); s.err == nil {
		s.failing = time.Time{}
	} else if s.ctx.Err() == nil {
		s.log.Warn("cannot fetch the signing keys", "event", "proxy.jwks", "host", hostOf(s.url), "error", s.err)
		if s.failing.IsZero() {
			s.failing = time.Now()
		} else if time.Since(s.failing) > grace {
			next = &snapshot{}
		}
	}
	if next != nil && !bytes.Equal(next.text, old.text) {
		next.version = old.version + 1
		s.current.Store(next)
	}
}

func (s *Set) fetch() (*snapshot, error) {
	ctx, cancel := context.WithTimeout(s.ctx, fetchTimeout)
	defer cancel()
	res, err := s.client.Get(ctx, s.url, nil, maxBytes)
	if err != nil {
		return nil, err
	} else if res.Status != http.StatusOK {
		return nil, fmt.Errorf("jwks_url answered %d, not 200", res.Status)
	}
	var set struct {
		Keys []json.RawMessage `json:"keys"`
	}
	if json.Unmarshal(res.Body, &set) != nil || set.Keys == nil {
		return nil, errors.New("jwks_url did not answer with a JSON key set of at most 1 MiB")
	}
	next := &snapshot{text: res.Body}
	for _, text := range set.Keys {
		// A key of an unknown kind must not spoil the rest, and a published secret proves nothing.
		var key jose.JSONWebKey
		if key.UnmarshalJSON(text) == nil && key.IsPublic() && (key.Use == "" || key.Use == "sig") {
			next.keys = append(next.keys, key)
		}
	}
	return next, nil
}

func hostOf(target string) string {
	if u, err := url.Parse(target); err == nil {
		return u.Host
	}
	return ""
}
