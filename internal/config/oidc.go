package config

import (
	"net/url"
	"strings"
	"time"

	"github.com/awsutils/cwproxy/internal/config/passhash"
)

// OwnClientID is the id under which the proxy's routes use the internal provider.
const OwnClientID = "cwproxy"

// Providing is the settings of the internal OpenID Connect provider.
type Providing struct {
	// OIDC is the internal OpenID Connect provider, which is served on service.hostname.
	OIDC OIDC `toml:"oidc"`
}

// OIDC is the [oidc] table.
type OIDC struct {
	// TokenTTL is how long a client's access tokens and ID tokens last.
	TokenTTL time.Duration `toml:"token_ttl" default:"1h" min:"1s"`
	// RefreshTTL is how long a client with the scope offline_access may go on refreshing.
	RefreshTTL time.Duration `toml:"refresh_ttl" default:"720h" min:"1s"`
	// CertificateSignIn lets users sign in with a client certificate from service.client_ca.
	CertificateSignIn bool `toml:"certificate_sign_in"`
	// Clients are the applications that sign their users in here.
	Clients []OIDCClient `toml:"client"`
}

// An OIDCClient is an application that is registered with the internal provider.
type OIDCClient struct {
	// ID is the client_id.
	ID string `toml:"id" kind:"line" required:"true"`
	// Name is shown on the sign-in page, in place of the id.
	Name string `toml:"name" kind:"line"`
	// Secret is the client_secret.
	Secret string `toml:"secret" secret:"true"`
	// SecretHash is an Argon2id or bcrypt hash of the client_secret, in place of secret.
	SecretHash string `toml:"secret_hash" secret:"true"`
	// Public marks a client that cannot keep a secret. It must use PKCE.
	Public bool `toml:"public"`
	// RedirectURIs are the exact addresses to which a code may be sent.
	RedirectURIs []string `toml:"redirect_uris"`
	// PostLogoutRedirectURIs are the exact addresses to which a browser may return after signing out.
	PostLogoutRedirectURIs []string `toml:"post_logout_redirect_uris"`
	// BackchannelLogoutURI is sent a logout token when one of the client's users signs out.
	BackchannelLogoutURI string `toml:"backchannel_logout_uri"`
	// AllowedGroups admits only users in one of these groups. Empty admits every user.
	AllowedGroups []string `toml:"allowed_groups"`
	// Audiences are the audiences of routes at which its access tokens count, beside its own id.
	Audiences []string `toml:"audiences"`
	// ClientCredentials lets the client get access tokens for itself, as the user "client:ID".
	ClientCredentials bool `toml:"client_credentials"`
	// MachineGroups are the groups that it then belongs to.
	MachineGroups []string `toml:"machine_groups"`
}

func (o *OIDC) check(c *checker) {
	seen := map[string]bool{OwnClientID: true}
	for i := range o.Clients {
		id := &o.Clients[i].ID
		if seen[*id] {
			c.fail(id, "the id %q is taken: give each client its own", *id)
		}
		seen[*id] = true
	}
}

func (o *OIDCClient) check(c *checker) {
	o.checkSecret(c)
	if len(o.RedirectURIs) == 0 && !o.ClientCredentials {
		c.fail(&o.ID, "a client needs redirect_uris, or client_credentials = true")
	}
	if len(o.MachineGroups) > 0 && !o.ClientCredentials {
		c.fail(&o.MachineGroups, "needs client_credentials = true")
	}
	for _, list := range []*[]string{&o.RedirectURIs, &o.PostLogoutRedirectURIs} {
		for _, uri := range *list {
			if u, err := url.Parse(uri); err != nil || !u.IsAbs() || u.Opaque != "" || strings.ContainsAny(uri, "#*") {
				c.fail(list, "%q must be a whole URL, without a fragment or a wildcard", uri)
			}
		}
	}
	if o.BackchannelLogoutURI != "" {
		if _, err := parseHTTPURL(o.BackchannelLogoutURI); err != nil {
			c.fail(&o.BackchannelLogoutURI, "%v", err)
		}
	}
}

func (o *OIDCClient) checkSecret(c *checker) {
	switch {
	case o.Public && (o.Secret != "" || o.SecretHash != "" || o.ClientCredentials):
		c.fail(&o.Public, "a public client has no secret, secret_hash or client_credentials")
	case !o.Public && (o.Secret == "") == (o.SecretHash == ""):
		c.fail(&o.ID, "a client needs exactly one of secret, secret_hash and public = true")
	case o.SecretHash != "":
		if _, err := passhash.Parse(o.SecretHash); err != nil {
			c.fail(&o.SecretHash, "%v", err)
		}
	}
}
