// Package directory knows the users of the internal provider, from the config or from LDAP, and
// checks their passwords, codes and certificates.
//
// Any error but the four named here means that no answer could be had, and calls for a 503.
package directory

import (
	"context"
	"errors"
	"log/slog"
	"strings"
	"sync/atomic"
	"time"

	"github.com/awsutils/cwproxy/internal/auth/password"
	"github.com/awsutils/cwproxy/internal/auth/throttle"
	"github.com/awsutils/cwproxy/internal/config/passhash"
	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/telemetry/notice"
)

// The answers that refuse somebody.
var (
	ErrUnknown   = errors.New("no such user")
	ErrDisabled  = errors.New("the user is disabled")
	ErrWrong     = errors.New("wrong credentials")
	ErrThrottled = errors.New("too many failed attempts")
)

// An account is a user from either source. It is immutable.
type account struct {
	exchange.Identity
	disabled   bool
	totpSecret string
	hash       *passhash.Hashed // of a user in the config, who may have none
	dn         string           // of a user in LDAP
}

// Sources are what a directory answers from.
type Sources struct {
	Users *Users
	LDAP  *LDAP // nil if there is none
	Codes *UsedCodes
}

// A Directory answers for all users. It outlives reloads, and is safe for concurrent use.
type Directory struct {
	sources   atomic.Pointer[Sources]
	passwords *password.Checker
	log       *slog.Logger
	notices   *notice.Limiter

	networks, codes *throttle.Limit
	guesses         *throttle.Users
}

// New returns a directory that has no users until [Directory.Use].
func New(passwords *password.Checker, log *slog.Logger) *Directory {
	d := &Directory{
		passwords: passwords, log: log, notices: notice.NewLimiter(log, 10*time.Second),
		networks: throttle.NewLimit(50, 5*time.Second),
		codes:    throttle.NewLimit(5, 5*time.Minute),
		guesses:  throttle.NewUsers(),
	}
	d.Use(Sources{Users: new(Users)})
	return d
}

// Use replaces the sources.
func (d *Directory) Use(s Sources) { d.sources.Store(&s) }

// Lookup returns a user as the directory has them now, or [ErrUnknown] or [ErrDisabled]. The
// identity is shared, has no Method, and must not be changed.
func (d *Directory) Lookup(ctx context.Context, user string) (*exchange.Identity, error) {
	a, err := d.enabled(ctx, user)
	if err != nil {
		return nil, err
	}
	return &a.Identity, nil
}

// HasSecondFactor reports whether a user has a TOTP secret. Its errors are those of Lookup.
func (d *Directory) HasSecondFactor(ctx context.Context, user string) (bool, error) {
	a, err := d.enabled(ctx, user)
	return err == nil && a.totpSecret != "", err
}

func (d *Directory) enabled(ctx context.Context, user string) (*account, error) {
	a, err := d.find(ctx, user)
	if err == nil && a.disabled {
		return nil, ErrDisabled
	}
	return a, err
}

func (d *Directory) find(ctx context.Context, user string) (*account, error) {
	s := d.sources.Load()
	if a := s.Users.find(user); a != nil {
		return a, nil
	}
	// A name with a colon is an outside user's or a client's, even if an entry has it as an alias.
	if s.LDAP == nil || strings.Contains(user, ":") {
		return nil, ErrUnknown
	}
	return s.unlessHidden(s.LDAP.find(ctx, user))
}

// unlessHidden refuses an LDAP user who has the name of one in the config, and would pass for them.
func (s *Sources) unlessHidden(a *account, err error) (*account, error) {
	if err == nil && s.Users.find(a.User) != nil {
		return nil, ErrUnknown
	}
	return a, err
}

// A Profile is what an administrator may see of a user.
type Profile struct {
	User         string   `json:"user"`
	Source       string   `json:"source"`
	DN           string   `json:"dn,omitempty"`
	Mail         string   `json:"mail"`
	Name         string   `json:"name"`
	Groups       []string `json:"groups"`
	Disabled     bool     `json:"disabled"`
	SecondFactor bool     `json:"second_factor"`
}

// Describe returns a user, disabled or not, as requests find them.
func (d *Directory) Describe(ctx context.Context, user string) (Profile, error) {
	a, err := d.find(ctx, user)
	if err != nil {
		return Profile{}, err
	}
	p := Profile{
		User: a.User, Source: "config", DN: a.dn, Mail: a.Mail, Name: a.Name,
		Groups: append([]string{}, a.Groups...), Disabled: a.disabled, SecondFactor: a.totpSecret != "",
	}
	if a.dn != "" {
		p.Source = "ldap"
	}
	return p, nil
}
