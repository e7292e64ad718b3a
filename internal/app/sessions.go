package app

import (
	"errors"
	"fmt"
	"net/http"
	"slices"

	"github.com/awsutils/cwproxy/internal/admin"
	"github.com/awsutils/cwproxy/internal/auth/session"
	"github.com/awsutils/cwproxy/internal/auth/sso"
	"github.com/awsutils/cwproxy/internal/live"
	"github.com/awsutils/cwproxy/internal/store"
)

func (b *builder) sessions() (*session.Sessions, error) {
	return keepSealed(b, "sessions", session.New)
}

func (p *proxy) sessionEndpoints(api *admin.API) {
	api.Handle("GET /v1/sessions", p.withSSO(listSessions))
	api.Handle("DELETE /v1/sessions", p.withSSO(p.revokeSessions))
	api.Handle("DELETE /v1/sessions/{id}", p.withSSO(p.revokeSessions))
	api.Handle("GET /v1/auth/status", p.withSSO(func(r *http.Request, s *sso.SSO) (any, error) {
		rows, err := s.Status(r.Context())
		return map[string][]sso.Status{"providers": rows}, err
	}))
}

// A badCall is the caller's own mistake.
type badCall struct{ error }

// withSSO makes an endpoint of a function that needs the serving generation's sign-on.
func (p *proxy) withSSO(serve func(*http.Request, *sso.SSO) (any, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		var s *sso.SSO
		for _, serving := range live.All[*servingSSO](&p.state) {
			s = serving.Load()
		}
		if s == nil {
			admin.Error(w, http.StatusNotFound, "sign-on is off: no route has auth, and there are no users")
			return
		}
		answer, err := serve(r, s)
		switch _, bad := errors.AsType[badCall](err); {
		case bad:
			admin.Error(w, http.StatusBadRequest, err.Error())
		case errors.Is(err, store.ErrNotFound):
			admin.Error(w, http.StatusNotFound, "there is no such session; it may have expired")
		case err != nil:
			admin.Error(w, http.StatusServiceUnavailable, err.Error())
		default:
			admin.JSON(w, http.StatusOK, answer)
		}
	}
}

func listSessions(r *http.Request, s *sso.SSO) (any, error) {
	kind := session.Kind(r.URL.Query().Get("type"))
	if kind != "" && kind != session.SignIn && kind != session.Host {
		return nil, badCall{fmt.Errorf("type=%q: want signin or host; tokens are under /v1/pats", kind)}
	}
	rows, err := s.List(r.Context(), r.URL.Query().Get("user"))
	rows = slices.DeleteFunc(rows, func(row sso.Row) bool { return kind != "" && row.Type != string(kind) })
	return map[string][]sso.Row{"sessions": rows}, err
}

func (p *proxy) revokeSessions(r *http.Request, s *sso.SSO) (_ any, err error) {
	var ended int
	id, user := r.PathValue("id"), r.URL.Query().Get("user")
	switch {
	case (id == "") == (user == ""):
		return nil, badCall{errors.New("name either a session's id or a user")}
	case id != "":
		ended, err = s.Revoke(r.Context(), id)
	default:
		ended, err = s.RevokeUser(r.Context(), user)
	}
	if err != nil {
		return nil, err
	}
	p.log.Info("sessions revoked", "event", "proxy.oidc.logout", "audit", true,
		"session", id, "user", user, "sessions", ended, "by", r.RemoteAddr)
	return map[string]any{"ok": true, "revoked": ended}, nil
}
