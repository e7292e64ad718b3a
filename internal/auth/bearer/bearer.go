// Package bearer lets programs into routes with sign-on. It takes the internal provider's access
// and ID tokens, and personal access tokens. A token says only who is calling: the directory gives
// the rest, at each request.
package bearer

import (
	"context"
	"errors"
	"net/netip"
	"strings"
	"time"

	"github.com/maypok86/otter/v2"

	"github.com/awsutils/cwproxy/internal/auth/directory"
	"github.com/awsutils/cwproxy/internal/auth/pat"
	"github.com/awsutils/cwproxy/internal/exchange"
)

// The values of an identity's Method.
const (
	MethodAccessToken = "access_token"
	MethodIDToken     = "id_token"
	MethodPAT         = "pat"
)

// ErrForeign is the error for a token that is not the proxy's, such as an app's own.
var ErrForeign = errors.New("the token is not the proxy's")

// A Rejection is the error for a token that is the proxy's, and is not valid.
type Rejection struct {
	// Method and User are empty where they are not known.
	Method, User string
	Err          error
}

func (r *Rejection) Error() string { return r.Err.Error() }
func (r *Rejection) Unwrap() error { return r.Err }

// A Caller is the bearer of a valid token.
type Caller struct {
	exchange.Identity

	// Audience is whom the token is for. A personal access token has none.
	Audience []string
}

// Sources are what a verifier asks.
type Sources struct {
	// Issuer is the internal provider's, and CheckSignature reads a JWT that it has signed.
	Issuer         string
	CheckSignature func(token string, claims any) error
	// AccessToken looks an opaque token up. Its errors are those of [Verifier.Verify].
	AccessToken func(ctx context.Context, token string) (user string, audience []string, err error)
	PATs        *pat.Tokens
	Lookup      func(ctx context.Context, user string) (*exchange.Identity, error)
}

// A Verifier checks tokens. It knows no route, so it can be asked before there is one.
type Verifier struct {
	Sources

	verified *otter.Cache[digest, *claims]
}

// NewVerifier returns a verifier, which is safe for concurrent use.
func NewVerifier(s Sources) *Verifier {
	return &Verifier{s, otter.Must(&otter.Options[digest, *claims]{MaximumSize: maxVerified})}
}

// Verify returns who bears a token from the address client, and leaves its audience to be checked.
// A signature that was found good within cacheTTL is not checked again; all else is. The error is
// [ErrForeign], a [*Rejection], or else why no answer could be had.
func (v *Verifier) Verify(ctx context.Context, token string, client netip.Addr, cacheTTL time.Duration) (*Caller, error) {
	caller, err := v.read(ctx, token, client, cacheTTL)
	if err != nil {
		return nil, err
	}
	id, err := v.Lookup(ctx, caller.User)
	if errors.Is(err, directory.ErrUnknown) || errors.Is(err, directory.ErrDisabled) {
		return nil, &Rejection{Method: caller.Method, User: caller.User, Err: err}
	} else if err != nil {
		return nil, err
	}
	caller.User, caller.Mail, caller.Name, caller.Groups = id.User, id.Mail, id.Name, id.Groups
	return caller, nil
}

// read returns what the token itself says.
func (v *Verifier) read(ctx context.Context, token string, client netip.Addr, cacheTTL time.Duration) (*Caller, error) {
	switch {
	case strings.HasPrefix(token, pat.Prefix):
		held, err := v.PATs.Use(ctx, token, client)
		switch {
		case errors.Is(err, pat.ErrUnknown):
			return nil, &Rejection{Method: MethodPAT, Err: err}
		case errors.Is(err, pat.ErrAddress):
			return nil, &Rejection{Method: MethodPAT, User: held.User, Err: err}
		case err != nil:
			return nil, err
		}
		return newCaller(MethodPAT, held.User, nil), nil
	case strings.Count(token, ".") == 2:
		c, err := v.idToken(token, cacheTTL)
		if errors.Is(err, ErrForeign) {
			return nil, err
		} else if err != nil {
			return nil, &Rejection{Method: MethodIDToken, Err: err}
		}
		return newCaller(MethodIDToken, c.Subject, c.Audience), nil
	}
	user, audience, err := v.AccessToken(ctx, token)
	if err != nil {
		return nil, err
	}
	return newCaller(MethodAccessToken, user, audience), nil
}

func newCaller(method, user string, audience []string) *Caller {
	return &Caller{exchange.Identity{User: user, Method: method}, audience}
}
