package outside

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/awsutils/cwproxy/internal/auth/jwt"
	"github.com/awsutils/cwproxy/internal/auth/session"
)

// ErrRevoked says that the provider no longer honours a grant.
var ErrRevoked = errors.New("the provider answered invalid_grant")

type tokens struct {
	Access  string `json:"access_token"`
	Refresh string `json:"refresh_token"`
	ID      string `json:"id_token"`
	Error   string `json:"error"`
}

// Redeem returns the session, not yet stored, that the query of a callback stands for.
func (p *Provider) Redeem(ctx context.Context, answer url.Values, verifier, redirectURI, nonce string,
) (*session.Session, error) {
	m, err := p.discover()
	if err != nil {
		return nil, err
	}
	// Another provider's code must never be shown to this one (RFC 9207).
	if (m.SendsIssuer || answer.Has("iss")) && answer.Get("iss") != m.Issuer {
		return nil, errors.New("the iss parameter is not that of the provider that was asked")
	}
	t, err := p.grant(ctx, m, url.Values{
		"grant_type": {"authorization_code"}, "code": {answer.Get("code")},
		"redirect_uri": {redirectURI}, "code_verifier": {verifier},
	})
	if err != nil {
		return nil, err
	}
	claims, err := p.verifyID(m, t.ID)
	if err != nil {
		return nil, err
	} else if claims["nonce"] != nonce {
		return nil, errors.New("the ID token has another nonce")
	}
	s := p.sessionOf(claims)
	s.RefreshToken = t.Refresh
	return s, p.describe(ctx, m, s, claims, t.Access)
}

// Refresh brings the user's name and groups in s up to date. Even if it fails, s may have a new
// refresh token, which must be kept.
func (p *Provider) Refresh(ctx context.Context, s *session.Session) error {
	m, err := p.discover()
	if err != nil {
		return err
	}
	t, err := p.grant(ctx, m, url.Values{"grant_type": {"refresh_token"}, "refresh_token": {s.RefreshToken}})
	if err != nil {
		return err
	}
	if t.Refresh != "" {
		s.RefreshToken = t.Refresh
	}
	claims := jwt.Claims{}
	if t.ID != "" {
		if claims, err = p.verifyID(m, t.ID); err != nil {
			return err
		}
	} else if m.UserInfo == "" {
		return nil // the user is still welcome, which is all that this provider tells
	}
	return p.describe(ctx, m, s, claims, t.Access)
}

func (p *Provider) grant(ctx context.Context, m *metadata, form url.Values) (*tokens, error) {
	id, secret := p.settings.ClientID, p.settings.ClientSecret
	header := http.Header{"Accept": {"application/json"}}
	switch {
	case secret == "":
		form.Set("client_id", id)
	case slices.Contains(m.AuthMethods, "client_secret_post") && !slices.Contains(m.AuthMethods, "client_secret_basic"):
		form.Set("client_id", id)
		form.Set("client_secret", secret)
	default:
		pair := url.QueryEscape(id) + ":" + url.QueryEscape(secret) // RFC 6749, section 2.3.1
		header.Set("Authorization", "Basic "+base64.StdEncoding.EncodeToString([]byte(pair)))
	}
	res, err := p.client.PostForm(ctx, m.Token, header, form, maxAnswer)
	if err != nil {
		return nil, fmt.Errorf("token endpoint: %w", err)
	}
	t := new(tokens)
	err = json.Unmarshal(res.Body, t)
	switch {
	case t.Error == "invalid_grant" && res.Status < http.StatusInternalServerError:
		return nil, ErrRevoked
	case err != nil || res.Status != http.StatusOK || t.Access == "":
		return nil, fmt.Errorf("the token endpoint answered %d with no token, and the error %.60q", res.Status, t.Error)
	}
	return t, nil
}

func (p *Provider) verifyID(m *metadata, token string) (jwt.Claims, error) {
	claims, _, err := m.verifier.Verify(token, time.Now())
	switch {
	case err != nil:
		return nil, fmt.Errorf("ID token: %w", err)
	case claims.Text("sub") == "":
		return nil, errors.New("the ID token has no sub claim")
	case (claims["azp"] != nil || len(claims.List("aud")) > 1) && claims["azp"] != p.settings.ClientID:
		return nil, errors.New("the ID token was issued to another client")
	}
	return claims, nil
}

// A Logout is a provider's word that a user, or one session of theirs, has signed out.
type Logout struct {
	ID, Subject, SID string
	// Until is when the token stops being valid.
	Until time.Time
}

// VerifyLogout checks a token of OpenID Connect Back-Channel Logout 1.0.
func (p *Provider) VerifyLogout(token string) (*Logout, error) {
	m, err := p.discover()
	if err != nil {
		return nil, err
	}
	claims, until, err := m.verifier.Verify(token, time.Now())
	if err != nil {
		return nil, err
	}
	l := &Logout{ID: claims.Text("jti"), Subject: claims.Text("sub"), SID: claims.Text("sid"), Until: until}
	events, _ := claims["events"].(map[string]any)
	switch {
	case events["http://schemas.openid.net/event/backchannel-logout"] == nil || claims["nonce"] != nil:
		return nil, errors.New("the token is not a logout token")
	case l.ID == "" || l.Subject == "" && l.SID == "":
		return nil, errors.New("the token needs jti, and sub or sid")
	}
	return l, nil
}
