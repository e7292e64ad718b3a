// Package basic admits callers by name and password (RFC 7617).
package basic

import (
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/awsutils/cwproxy/internal/auth"
	"github.com/awsutils/cwproxy/internal/auth/password"
	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/config/passhash"
	"github.com/awsutils/cwproxy/internal/exchange"
)

// A Method checks passwords against their hashes.
type Method struct {
	checker       *password.Checker
	users         map[string]user
	decoy         user // checked for an unknown name, which then takes as long as a known one
	absent, wrong *auth.Denial
}

type user struct {
	hash  *passhash.Hashed
	grant *auth.Grant
}

// New returns the method. settings has at least one user.
func New(settings config.BasicAuth, checker *password.Checker) (*Method, error) {
	realm := strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace(settings.Realm)
	absent := auth.Ask(`Basic realm="` + realm + `", charset="UTF-8"`)
	m := &Method{
		checker: checker, users: map[string]user{}, absent: absent,
		// A browser asks for the password again only after a 401.
		wrong: &auth.Denial{
			Reason: auth.Wrong, Challenges: absent.Challenges,
			Failure: exchange.Refusal(http.StatusUnauthorized, auth.CauseWrong,
				errors.New("the name or password is wrong")),
		},
	}
	for _, u := range settings.Users {
		hash, err := passhash.Parse(u.PasswordHash)
		if err != nil {
			return nil, fmt.Errorf("password_hash of user %q: %w", u.Name, err)
		}
		identity := exchange.Identity{User: u.Name, Groups: u.Groups, Method: config.AuthBasic}
		m.users[u.Name], m.decoy.hash = user{hash, &auth.Grant{Identity: identity}}, hash
	}
	return m, nil
}

// Authenticate implements [auth.Method].
func (m *Method) Authenticate(x *exchange.Exchange, r *http.Request) (*auth.Grant, *auth.Denial) {
	credential, err := auth.Authorization(r, "Basic")
	if err != nil {
		return nil, auth.Reject(err)
	} else if credential == "" {
		return nil, m.absent
	}
	name, given, ok := r.BasicAuth()
	if !ok {
		return nil, m.wrong
	}
	u, known := m.users[name]
	if !known {
		// Not the password itself: the checker would be quick about one that is right for the decoy.
		u, given = m.decoy, strings.Repeat("\x01", len(given))
	}
	switch right, err := m.checker.Check(x, u.hash, given); {
	case err != nil:
		return nil, auth.Unavailable(x, err)
	case right && known:
		return u.grant, nil
	}
	return nil, m.wrong
}
