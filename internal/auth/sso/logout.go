package sso

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/awsutils/cwproxy/internal/auth/session"
	"github.com/awsutils/cwproxy/internal/auth/sso/outside"
	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/pages"
	"github.com/awsutils/cwproxy/internal/reply"
	"github.com/awsutils/cwproxy/internal/store"
)

const maxForm = 64 << 10

// formValue reads a field of r's body, and leaves r as the log should show it.
func formValue(w http.ResponseWriter, r *http.Request, name string) string {
	form := *r
	form.Body = http.MaxBytesReader(w, r.Body, maxForm)
	_ = form.ParseForm() // what cannot be read is missing
	return form.PostForm.Get(name)
}

// logout asks for confirmation, and on a POST signs the user out everywhere.
func (s *SSO) logout(w http.ResponseWriter, r *http.Request) {
	held, err := s.held(r)
	switch {
	case err != nil:
		s.unavailable(w, r, err)
	case len(held) == 0:
		pages.Write(w, http.StatusOK, signedOut())
	case r.Method == http.MethodGet:
		pages.Write(w, http.StatusOK, pages.SignOut{
			Action: LogoutPath, User: held[0].User, CSRF: s.seal(nil, "logout "+held[0].ID),
		})
	case !s.confirmed(w, r, held[0]):
		f := exchange.Refusal(http.StatusForbidden, CauseForbidden, errors.New("the sign-out came from another site"))
		refuse(w, r, f, pages.Message{
			Title: "You are still signed in", Text: "The request to sign out did not come from this site.",
			Link: pages.Link{Label: "Sign out", URL: LogoutPath},
		})
	default:
		s.signOut(w, r, held)
	}
}

// confirmed reports whether a POST came from a page of this origin.
func (s *SSO) confirmed(w http.ResponseWriter, r *http.Request, held *session.Session) bool {
	if r.Header.Get("Sec-Fetch-Site") == "same-origin" || r.Header.Get("Origin") == s.origin(r) {
		return true
	}
	_, err := s.open(formValue(w, r, "csrf"), "logout "+held.ID)
	return err == nil
}

func signedOut() pages.Message {
	return pages.Message{
		Title: "You are signed out", Text: "You are signed out of every app.",
		Link: pages.Link{Label: "Sign in again", URL: "/"},
	}
}

func (s *SSO) signOut(w http.ResponseWriter, r *http.Request, held []*session.Session) {
	ctx, page := context.Background(), signedOut() // it must finish even if the client leaves
	for _, one := range held {
		if err := s.SignOut(ctx, one.Provider, one.Subject); err != nil {
			s.unavailable(w, r, err)
			return
		}
		s.audit(r, "proxy.oidc.logout", "signed out", "user", one.User, "provider", one.Provider)
		s.setCookie(w, r, sourceOf(one.Provider).cookie, "", -time.Second)
		if p := s.Outside[one.Provider]; p != nil {
			page.Text = "You are signed out of every app, but may still be signed in at " + p.Label() + "."
			if to := p.SignOutURL(); to != "" {
				page.Link = pages.Link{Label: "Sign out there too", URL: to}
			}
		}
	}
	pages.Write(w, http.StatusOK, page)
}

// SignOut ends all of a user's sessions, and for an internal user the provider's tokens too.
func (s *SSO) SignOut(ctx context.Context, provider, subject string) error {
	if provider == session.Internal && s.Internal != nil {
		return s.Internal.SignOut(ctx, subject)
	}
	_, err := s.Sessions.EndAll(ctx, provider, subject)
	return err
}

// backChannel takes an outside provider's word that a user has signed out.
func (s *SSO) backChannel(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Cache-Control", "no-store")
	name := strings.TrimPrefix(r.URL.Path, backChannelPath)
	p := s.Outside[name]
	if p == nil {
		reply.Fail(w, r, exchange.Refusal(http.StatusNotFound, CauseFlow, errors.New("no provider has this name")))
		return
	}
	l, err := p.VerifyLogout(formValue(w, r, "logout_token"))
	if err != nil {
		f := exchange.Refusal(http.StatusBadRequest, CauseFlow, err)
		f.Message = "invalid_request"
		reply.Fail(w, r, f)
		return
	}
	ended, err := s.obey(r.Context(), name, l)
	if err != nil {
		s.unavailable(w, r, err)
		return
	}
	s.audit(r, "proxy.oidc.logout", "signed out by the provider", "provider", name, "subject", l.Subject, "sessions", ended)
	w.WriteHeader(http.StatusOK)
}

// obey ends the sessions that a logout names. A replayed one ends none of those begun since.
func (s *SSO) obey(ctx context.Context, provider string, l *outside.Logout) (ended int, err error) {
	key := fmt.Sprintf("logout %x", sha256.Sum256([]byte(provider+"\x00"+l.ID)))
	if _, err = s.Leases.Get(ctx, key); !errors.Is(err, store.ErrNotFound) {
		return 0, err
	}
	var all map[string]*session.Session
	if l.Subject != "" {
		all, err = s.Sessions.Of(ctx, provider, l.Subject)
	} else {
		all, err = s.Sessions.List(ctx, "")
	}
	for id, one := range all {
		named := l.SID == "" || one.SID == l.SID || one.SID == "" && l.Subject != ""
		if one.Provider == provider && named {
			ended, err = ended+1, errors.Join(err, s.Sessions.Delete(ctx, id))
		}
	}
	if err != nil {
		return 0, err
	}
	return ended, s.Leases.Put(ctx, key, &lease{Until: l.Until})
}
