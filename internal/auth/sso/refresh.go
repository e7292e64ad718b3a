package sso

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/awsutils/cwproxy/internal/auth/keys"
	"github.com/awsutils/cwproxy/internal/auth/session"
	"github.com/awsutils/cwproxy/internal/auth/sso/outside"
	"github.com/awsutils/cwproxy/internal/store"
)

const (
	leaseLife    = 3 * providerTimeout // after which a node that died is no longer waited for
	refreshPause = 5 * time.Second     // after a failure
	refreshPoll  = 20 * time.Millisecond
)

// A lease says that a job is taken, or has just failed.
type lease struct {
	Until  time.Time `json:"until"`
	Failed bool      `json:"failed,omitempty"`
}

// Leases let one request, on one node, do what must be done only once.
type Leases struct{ *store.Table[lease] }

// NewLeases returns the leases in a store.
func NewLeases(s store.Store, k *keys.Keys) *Leases {
	return &Leases{store.NewTable(s, k, "sso_leases", func(l *lease) time.Time { return l.Until })}
}

var (
	errTaken  = errors.New("another request is refreshing the session")
	errPaused = errors.New("the last attempt has just failed")
)

// take returns nil if the caller now holds the lease.
func (all *Leases) take(ctx context.Context, key string) error {
	held, err := all.Get(ctx, key)
	switch {
	case err == nil && held.Failed:
		return errPaused
	case err == nil:
		return errTaken
	}
	return all.Update(ctx, key, func(old *lease) (*lease, error) {
		if old != nil {
			return nil, errTaken
		}
		return &lease{Until: time.Now().Add(leaseLife)}, nil
	})
}

func (s *SSO) due(held *session.Session) bool {
	return held.RefreshToken != "" && s.GroupRefreshInterval > 0 && !time.Now().Before(held.RefreshAt)
}

// fresh returns an outside provider's session with claims that are recent enough. A refresh token
// may be good for one use, so one request refreshes. The others go on with the old claims during
// the grace, and after it they wait.
func (s *SSO) fresh(ctx context.Context, held *session.Session) (*session.Session, error) {
	for s.due(held) {
		failure := s.Leases.take(ctx, held.ID)
		if failure == nil {
			failure = s.refresh(held.ID)
		}
		var err error
		held, err = s.Sessions.Get(ctx, held.ID)
		switch {
		case errors.Is(err, store.ErrNotFound):
			return nil, errSignedOut
		case err != nil:
			return nil, err
		case failure == nil || !s.due(held) || time.Since(held.RefreshAt) < s.GroupRefreshGrace:
			return held, nil
		case !errors.Is(failure, errTaken):
			return nil, fmt.Errorf("refreshing at provider %s: %w", held.Provider, failure)
		}
		select {
		case <-time.After(refreshPoll):
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	return held, nil
}

// refresh renews a session whose lease the caller holds, and gives the lease up. It goes on if the
// client leaves, or the new token would be lost.
func (s *SSO) refresh(id string) error {
	ctx, cancel := context.WithTimeout(context.Background(), leaseLife)
	defer cancel()
	held, err := s.Sessions.Get(ctx, id)
	if err == nil && s.due(held) { // or else the lease's last holder has done it
		err = s.renew(ctx, held)
	}
	if err == nil || errors.Is(err, store.ErrNotFound) {
		return s.Leases.Delete(ctx, id)
	}
	s.notices.Log(slog.LevelError, "refresh", "cannot refresh a user's groups",
		slog.String("event", "proxy.group_monitor"), slog.String("session", id), slog.Any("error", err))
	return errors.Join(err, s.Leases.Put(ctx, id, &lease{Until: time.Now().Add(refreshPause), Failed: true}))
}

func (s *SSO) renew(ctx context.Context, held *session.Session) error {
	asking, cancel := context.WithTimeout(ctx, providerTimeout)
	defer cancel()
	next := *held
	failure := s.Outside[held.Provider].Refresh(asking, &next)
	record := func(message string) {
		s.Log.Info(message, "event", "proxy.group_monitor", "audit", true, "user", held.User, "session", held.ID)
	}
	switch {
	case errors.Is(failure, outside.ErrRevoked):
		record("the provider has ended a session")
		return s.Sessions.Delete(ctx, held.ID)
	case failure == nil:
		next.RefreshAt = time.Now().Add(s.GroupRefreshInterval)
	case next.RefreshToken == held.RefreshToken:
		return failure
	}
	if !slices.Equal(next.Groups, held.Groups) {
		record("a user's groups have changed")
	}
	return errors.Join(failure, s.Sessions.Update(ctx, held.ID, func(old *session.Session) (*session.Session, error) {
		if old == nil {
			return nil, nil // signed out meanwhile
		}
		next.Expires = old.Expires
		return &next, nil
	}))
}
