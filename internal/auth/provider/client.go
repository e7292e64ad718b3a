package provider

import (
	"cmp"
	"context"
	"crypto/subtle"
	"crypto/tls"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/zitadel/oidc/v3/pkg/oidc"
	"github.com/zitadel/oidc/v3/pkg/op"

	"github.com/awsutils/cwproxy/internal/auth/password"
	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/config/passhash"
)

// CallbackPath is where the proxy's own client is sent its codes.
const CallbackPath = "/_hexon/oidc/callback"

const scopeGroups = "groups"

// A client is an application that uses the provider.
type client struct {
	config.OIDCClient

	hash *passhash.Hashed
}

func newClients(settings []config.OIDCClient) (map[string]*client, error) {
	clients := map[string]*client{
		config.OwnClientID: {OIDCClient: config.OIDCClient{ID: config.OwnClientID, Public: true}},
	}
	for _, s := range settings {
		c := &client{OIDCClient: s}
		c.Name = cmp.Or(c.Name, c.ID)
		if s.SecretHash != "" {
			var err error
			if c.hash, err = passhash.Parse(s.SecretHash); err != nil {
				return nil, fmt.Errorf("client %s: %w", s.ID, err)
			}
		}
		clients[s.ID] = c
	}
	return clients, nil
}

func (c *client) isOwn() bool { return c.ID == config.OwnClientID }

func (c *client) hasSecret(ctx context.Context, checker *password.Checker, secret string) (bool, error) {
	if c.hash != nil {
		return checker.Check(ctx, c.hash, secret)
	}
	return equal(digest(secret), digest(c.Secret)), nil
}

func equal(a, b string) bool { return subtle.ConstantTimeCompare([]byte(a), []byte(b)) == 1 }

// mayRedirect reports whether a client, which may be nil, can be sent a code at uri.
func (p *Provider) mayRedirect(c *client, uri string) bool {
	if c == nil || !c.isOwn() {
		return c != nil && slices.Contains(c.OIDCClient.RedirectURIs, uri)
	}
	u, err := url.Parse(uri)
	if err != nil || uri != u.Scheme+"://"+u.Host+CallbackPath {
		return false
	}
	// The callback must reach the proxy's own endpoint, and not a backend on another port of the host.
	callback := &http.Request{Host: strings.ToLower(u.Host), URL: u}
	if u.Scheme == "https" {
		callback.TLS = new(tls.ConnectionState)
	}
	plain := strings.Trim(callback.Host, "abcdefghijklmnopqrstuvwxyz0123456789-_.:[]") == ""
	return plain && (u.Scheme == "https" || u.Scheme == "http" && !p.secure) && p.ownHost(callback)
}

// The rest is [op.Client].

func (c *client) GrantTypes() []oidc.GrantType {
	grants := []oidc.GrantType{oidc.GrantTypeCode, oidc.GrantTypeRefreshToken}
	if c.ClientCredentials {
		grants = append(grants, oidc.GrantTypeClientCredentials)
	}
	return grants
}

func (c *client) AuthMethod() oidc.AuthMethod {
	if c.Public {
		return oidc.AuthMethodNone
	}
	return oidc.AuthMethodBasic
}

func (c *client) GetID() string                      { return c.ID }
func (c *client) RedirectURIs() []string             { return c.OIDCClient.RedirectURIs }
func (c *client) PostLogoutRedirectURIs() []string   { return c.OIDCClient.PostLogoutRedirectURIs }
func (*client) ApplicationType() op.ApplicationType  { return op.ApplicationTypeWeb }
func (*client) ResponseTypes() []oidc.ResponseType   { return []oidc.ResponseType{oidc.ResponseTypeCode} }
func (*client) LoginURL(string) string               { return signInPath }
func (*client) AccessTokenType() op.AccessTokenType  { return op.AccessTokenTypeBearer }
func (*client) IDTokenLifetime() time.Duration       { return 0 }
func (*client) DevMode() bool                        { return false }
func (*client) IsScopeAllowed(scope string) bool     { return scope == scopeGroups }
func (*client) IDTokenUserinfoClaimsAssertion() bool { return true }
func (*client) ClockSkew() time.Duration             { return 0 }

func (*client) RestrictAdditionalIdTokenScopes() func([]string) []string     { return slices.Clone } //nolint:revive // op's name
func (*client) RestrictAdditionalAccessTokenScopes() func([]string) []string { return slices.Clone }
