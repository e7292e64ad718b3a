// Package session keeps browsers signed in. A cookie holds a random secret, and the store holds only
// its hash, so neither grows with the user's groups and a copy of the store lets nobody in.
package session

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"strings"
	"time"

	"github.com/awsutils/cwproxy/internal/auth/keys"
	"github.com/awsutils/cwproxy/internal/store"
)

// Internal is the name of the proxy's own provider.
const Internal = "internal"

// A Kind says what a session's cookie is good for.
type Kind string

// The kinds of session.
const (
	// SignIn is held at the internal provider, and lets a browser into each host without a prompt.
	SignIn Kind = "signin"
	// Host lets a browser into the routes of one host.
	Host Kind = "host"
)

// A Session is one cookie's worth of being signed in. It is stored as JSON: add fields, but never
// rename one.
type Session struct {
	// ID names the session in logs and in cwctl. It is no credential.
	ID   string `json:"id"`
	Kind Kind   `json:"kind"`
	// Host is the only host at which the cookie counts.
	Host string `json:"host"`

	// Provider vouched for the user, and Method says how it verified them.
	Provider string `json:"provider"`
	Method   string `json:"method"`
	// Subject and SID are the provider's names for the user and for its own session.
	Subject string `json:"sub"`
	SID     string `json:"sid,omitempty"`

	// User, Mail, Name and Groups are as the provider last gave them. For a user of the internal
	// provider, the directory has the last word.
	User   string   `json:"user"`
	Mail   string   `json:"mail,omitempty"`
	Name   string   `json:"name,omitempty"`
	Groups []string `json:"groups,omitempty"`

	// AuthTime is when the user last proved who they are, and SecondFactor when with a second factor.
	AuthTime     time.Time `json:"auth_time"`
	SecondFactor time.Time `json:"second_factor,omitzero"`
	Created      time.Time `json:"created"`
	Expires      time.Time `json:"expires"`
	Client       string    `json:"client,omitempty"`

	// RefreshToken renews an outside provider's claims, which are due for that at RefreshAt.
	RefreshToken string    `json:"refresh_token,omitempty"`
	RefreshAt    time.Time `json:"refresh_at,omitzero"`
}

// Sessions holds all sessions.
type Sessions struct{ *store.Table[Session] }

// New returns the sessions in a store.
func New(s store.Store, k *keys.Keys) *Sessions {
	return &Sessions{store.NewTable(s, k, "sessions", func(s *Session) time.Time { return s.Expires })}
}

// An id is the hash of the owner, a dot and the hash of the secret, so that one user's sessions can
// be found by a prefix. A cookie has the secret itself after the dot.
func ownerPrefix(provider, subject string) string {
	sum := sha256.Sum256([]byte(provider + "\x00" + subject))
	return hex.EncodeToString(sum[:8]) + "."
}

func idOf(cookie string) string {
	owner, secret, _ := strings.Cut(cookie, ".")
	sum := sha256.Sum256([]byte(secret))
	return string(hex.AppendEncode(append(append(make([]byte, 0, 64), owner...), '.'), sum[:16]))
}

// Begin stores a new session, sets its ID and Created, and returns the value of its cookie.
func (all *Sessions) Begin(ctx context.Context, s *Session) (cookie string, err error) {
	if s.Expires.IsZero() {
		return "", errors.New("a session must expire")
	}
	cookie = ownerPrefix(s.Provider, s.Subject) + rand.Text()
	s.ID, s.Created = idOf(cookie), time.Now()
	return cookie, all.Put(ctx, s.ID, s)
}

// Find returns the session of a cookie that was presented at host, or [store.ErrNotFound].
func (all *Sessions) Find(ctx context.Context, kind Kind, host, cookie string) (*Session, error) {
	const longest = 64
	if len(cookie) > longest {
		return nil, store.ErrNotFound
	}
	s, err := all.Get(ctx, idOf(cookie))
	if err == nil && (s.Kind != kind || s.Host != host) {
		return nil, store.ErrNotFound
	}
	return s, err
}

// Of returns one user's sessions, by id.
func (all *Sessions) Of(ctx context.Context, provider, subject string) (map[string]*Session, error) {
	return all.List(ctx, ownerPrefix(provider, subject))
}

// EndAll signs a user out everywhere, and returns the sessions that ended.
func (all *Sessions) EndAll(ctx context.Context, provider, subject string) (map[string]*Session, error) {
	ended, err := all.Of(ctx, provider, subject)
	for id := range ended {
		err = errors.Join(err, all.Delete(ctx, id))
	}
	return ended, err
}
