// Package apikey admits callers who present one of a list of keys.
package apikey

import (
	"crypto/sha256"
	"errors"
	"net/http"
	"net/url"
	"strings"

	"github.com/awsutils/cwproxy/internal/auth"
	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/exchange"
)

// A Method knows keys only by their digests, so the time of a look-up tells nothing about any key.
type Method struct {
	header, param   string
	grants          map[[sha256.Size]byte]*auth.Grant
	absent, unknown *auth.Denial
}

// New returns the method.
func New(settings config.APIKeyAuth) *Method {
	m := &Method{
		header: http.CanonicalHeaderKey(settings.HeaderName), param: settings.QueryParam,
		grants:  make(map[[sha256.Size]byte]*auth.Grant, len(settings.Keys)),
		absent:  auth.Ask(`APIKey header="` + settings.HeaderName + `"`),
		unknown: auth.Reject(errors.New("the API key is not known")),
	}
	for _, key := range settings.Keys {
		m.grants[key.Digest] = &auth.Grant{
			Identity: exchange.Identity{User: key.Name, Groups: key.Groups, Method: config.AuthAPIKey},
		}
	}
	return m
}

// Authenticate implements [auth.Method].
func (m *Method) Authenticate(_ *exchange.Exchange, r *http.Request) (*auth.Grant, *auth.Denial) {
	key, err := m.find(r)
	if err != nil {
		return nil, auth.Reject(err)
	} else if key == "" {
		return nil, m.absent
	}
	var room [128]byte // spares the usual key an allocation
	if grant := m.grants[sha256.Sum256(append(room[:0], key...))]; grant != nil {
		return grant, nil
	}
	return nil, m.unknown
}

// find returns the key in the header, or else the one in the query.
func (m *Method) find(r *http.Request) (string, error) {
	values := r.Header[m.header]
	if len(values) == 0 && m.param != "" && r.URL.RawQuery != "" {
		query, _ := url.ParseQuery(r.URL.RawQuery) // other parameters may be malformed
		values = query[m.param]
	}
	switch {
	case len(values) == 0:
		return "", nil
	case len(values) > 1:
		return "", auth.ErrRepeated
	}
	if m.header == "Authorization" {
		if scheme, key, ok := strings.Cut(values[0], " "); ok && strings.EqualFold(scheme, "Bearer") {
			return key, nil
		}
	}
	return values[0], nil
}
