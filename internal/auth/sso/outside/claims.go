package outside

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/awsutils/cwproxy/internal/auth/jwt"
	"github.com/awsutils/cwproxy/internal/auth/session"
)

// sessionOf takes from an ID token how and when its user signed in. Without auth_time that stays
// unknown, and no rule that wants a recent sign-in is met.
func (p *Provider) sessionOf(claims jwt.Claims) *session.Session {
	s := &session.Session{
		Provider: p.settings.Name, Issuer: p.settings.Issuer, Method: "oidc",
		Subject: claims.Text("sub"), SID: claims.Text("sid"),
	}
	at := time.Unix(0, 0)
	if seconds, err := strconv.ParseFloat(claims.Text("auth_time"), 64); err == nil && seconds > 0 {
		at = time.Unix(int64(min(seconds, float64(time.Now().Unix()))), 0)
		s.AuthTime = at
	}
	acr := p.settings.SecondFactorACR
	if acr != "" && claims["acr"] == acr || acr == "" && slices.Contains(claims.List("amr"), "mfa") {
		s.SecondFactor = at
	}
	return s
}

// describe fills in who the user of s is, from an ID token's claims and the provider's user info.
func (p *Provider) describe(ctx context.Context, m *metadata, s *session.Session, id jwt.Claims, access string) error {
	claims := jwt.Claims{}
	if m.UserInfo != "" {
		var err error
		if claims, err = p.userInfo(ctx, m, access); err != nil {
			return err
		} else if claims.Text("sub") != s.Subject {
			return errors.New("the user info is another user's")
		}
	}
	maps.Copy(claims, id)
	user := claims.Text(p.settings.UserClaim)
	unverified := claims.Text("email_verified") == "false"
	switch {
	case claims.Text("sub") != s.Subject:
		return errors.New("the ID token is another user's")
	case user == "" || user != plain(user):
		return fmt.Errorf("the claim %q gives no usable name; check user_claim and scopes", p.settings.UserClaim)
	case unverified && p.settings.UserClaim == "email":
		return errors.New("the address that names the user is not verified")
	}
	s.User, s.Name = p.settings.Name+":"+user, plain(claims.Text(p.settings.NameClaim))
	s.Mail, s.Groups = "", nil
	if !unverified {
		s.Mail = plain(claims.Text(p.settings.MailClaim))
	}
	for _, group := range claims.List(p.settings.GroupsClaim) {
		if group != "" && group == plain(group) { // a mended name could be that of another group
			s.Groups = append(s.Groups, p.settings.GroupPrefix+group)
		}
	}
	return nil
}

func (p *Provider) userInfo(ctx context.Context, m *metadata, access string) (claims jwt.Claims, err error) {
	header := http.Header{"Authorization": {"Bearer " + access}, "Accept": {"application/json"}}
	res, err := p.client.Get(ctx, m.UserInfo, header, maxAnswer)
	if err != nil {
		return nil, fmt.Errorf("userinfo endpoint: %w", err)
	}
	decoder := json.NewDecoder(bytes.NewReader(res.Body))
	decoder.UseNumber()
	if res.Status != http.StatusOK || decoder.Decode(&claims) != nil || claims == nil {
		return nil, fmt.Errorf("the userinfo endpoint answered %d with no claims", res.Status)
	}
	return claims, nil
}

// plain returns text as a header can carry it.
func plain(text string) string {
	return strings.TrimSpace(strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return ' '
		}
		return r
	}, text))
}
