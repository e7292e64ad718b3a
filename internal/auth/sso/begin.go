package sso

import (
	"cmp"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/awsutils/cwproxy/internal/auth/provider"
	"github.com/awsutils/cwproxy/internal/auth/session"
	"github.com/awsutils/cwproxy/internal/auth/sso/outside"
	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/field"
	"github.com/awsutils/cwproxy/internal/pages"
)

const (
	flowLife     = 10 * time.Minute
	secretLength = 26 // of [rand.Text]
	tagLength    = 6  // of the part of a CSRF secret that is also in its cookie's name
)

// A flow is a sign-in under way. It is the sealed content of the state parameter.
type flow struct {
	need
	Origin   string `json:"origin"`
	Provider string `json:"provider"`
	Return   string `json:"return"`
	CSRF     string `json:"csrf"`
	Verifier string `json:"verifier"`
	Nonce    string `json:"nonce"`
	Began    int64  `json:"began"`
}

func (s *SSO) seal(plain []byte, binding string) string {
	return base64.RawURLEncoding.EncodeToString(s.sealer.Seal(nil, plain, binding))
}

func (s *SSO) open(text, binding string) ([]byte, error) {
	sealed, err := base64.RawURLEncoding.DecodeString(text)
	if err != nil {
		return nil, err
	}
	return s.sealer.Open(sealed, binding)
}

func loginURL(providers []string, back string, n need) string {
	query := url.Values{"provider": providers, "return": {back}}
	if n.MaxAge > 0 {
		query.Set("max_age", strconv.Itoa(int(n.MaxAge.Seconds())))
	}
	if n.SecondFactor {
		query.Set("second_factor", "1")
	}
	return LoginPath + "?" + query.Encode()
}

// login begins a flow on request. Its parameters need no protection, as each route checks the
// session that comes of it.
func (s *SSO) login(w http.ResponseWriter, r *http.Request) {
	query := r.URL.Query()
	n := need{SecondFactor: query.Get("second_factor") == "1"}
	seconds, err := strconv.ParseUint(cmp.Or(query.Get("max_age"), "0"), 10, 32)
	if seconds > 0 {
		n.MaxAge = time.Duration(max(seconds, 2)) * time.Second //nolint:gosec // it has 32 bits
	}
	providers := s.Offered
	if query.Has("provider") {
		providers = slices.DeleteFunc(slices.Clone(providers), func(name string) bool {
			return !slices.Contains(query["provider"], name)
		})
	}
	if err != nil || len(providers) == 0 {
		f := exchange.Refusal(http.StatusBadRequest, CauseFlow, errors.New("unknown provider, or bad max_age"))
		f.Message = "want the name of a provider in provider, and seconds in max_age"
		refuse(w, r, f, pages.Message{Title: "This link is wrong", Text: "It names no known way to sign in."})
		return
	}
	s.offer(w, r, "", providers, query.Get("return"), n)
}

// offer sends the browser to its one provider, or lets the user choose.
func (s *SSO) offer(w http.ResponseWriter, r *http.Request, app string, providers []string, back string, n need) {
	back = localTarget(back)
	switch {
	case s.hostLabel(r) == "":
		err := errors.New("name this host in the route's host, or in allowed_hosts, for users to sign in at it")
		refuse(w, r, exchange.Refusal(http.StatusForbidden, CauseFlow, err), pages.Message{
			Title: "You cannot sign in here", Text: "The proxy's settings do not name this host.",
		})
	case len(providers) == 1:
		s.begin(w, r, providers[0], back, n)
	default:
		page := pages.Chooser{App: app}
		for _, name := range providers {
			page.Providers = append(page.Providers, pages.Link{Label: s.label(name), URL: loginURL([]string{name}, back, n)})
		}
		pages.Write(w, http.StatusOK, page)
	}
}

func (s *SSO) label(name string) string {
	if p := s.Outside[name]; p != nil {
		return p.Label()
	}
	return "Local account"
}

func (s *SSO) begin(w http.ResponseWriter, r *http.Request, name, back string, n need) {
	f := flow{
		need: n, Origin: s.origin(r), Provider: name, Return: back, CSRF: s.csrfSecret(r),
		Verifier: rand.Text() + rand.Text(), Nonce: rand.Text(), Began: time.Now().Unix(),
	}
	plain, _ := json.Marshal(f) // strings and numbers always encode
	challenge := sha256.Sum256([]byte(f.Verifier))
	to, err := s.authURL(name, outside.Request{
		RedirectURI: f.Origin + CallbackPath, State: s.seal(plain, "state"), Nonce: f.Nonce,
		Challenge: base64.RawURLEncoding.EncodeToString(challenge[:]), SecondFactor: n.SecondFactor,
		MaxAge: n.MaxAge / 2, // so that a sign-in which just passes is not too old on its return
	})
	if err != nil {
		s.failed.With(s.hostLabel(r), "provider_unavailable", name).Inc()
		s.unavailable(w, r, err)
		return
	}
	s.initiated.With(s.hostLabel(r), name).Inc()
	s.Log.Debug("sending a browser to sign in", "event", "proxy.oidc", "host", hostOf(r), "provider", name)
	s.setCookie(w, r, csrfCookie+f.CSRF[:tagLength], f.CSRF, flowLife)
	redirect(w, to)
}

func (s *SSO) authURL(name string, ask outside.Request) (string, error) {
	if name != session.Internal {
		return s.Outside[name].AuthURL(ask)
	}
	return s.Internal.AuthURL(provider.Request{
		RedirectURI: ask.RedirectURI, State: ask.State, Nonce: ask.Nonce, Challenge: ask.Challenge,
		MaxAge: ask.MaxAge, SecondFactor: ask.SecondFactor,
	}), nil
}

// csrfSecret returns the browser's secret, or a new one. Tabs share a secret; those that start at
// the same moment each make one, under names that differ.
func (s *SSO) csrfSecret(r *http.Request) string {
	const alphabet = "ABCDEFGHIJKLMNOPQRSTUVWXYZ234567"
	for name, value := range field.Cookies(r.Header["Cookie"]) {
		if len(value) == secretLength && strings.Trim(value, alphabet) == "" &&
			name == s.cookieName(r, csrfCookie)+value[:tagLength] {
			return value
		}
	}
	return rand.Text()
}
