package ctl

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
)

type sessionCommands struct {
	Sessions struct {
		List   sessionsListCommand   `cmd:"" default:"withargs" help:"List the sessions."`
		Revoke sessionsRevokeCommand `cmd:"" help:"End one session, or sign a user out everywhere."`
	} `cmd:"" help:"Who is signed in."`
	Auth struct {
		Status authStatusCommand `cmd:"" help:"Show each provider, its sessions and whether it was reached."`
	} `cmd:"" help:"Sign-on."`
}

type sessionsListCommand struct {
	User string `help:"Only those of this user."`
	Type string `help:"Only those of this type: signin, host, or pat for personal access tokens."`
}

func (c sessionsListCommand) Run(s *session) error {
	if c.Type == "pat" {
		return s.show(withQuery("/v1/pats", "user", c.User))
	}
	return s.show(withQuery("/v1/sessions", "user", c.User, "type", c.Type))
}

type sessionsRevokeCommand struct {
	ID   string `arg:"" optional:"" help:"The session, as 'sessions list' shows it."`
	User string `help:"All of this user's, in place of an id."`
}

func (c sessionsRevokeCommand) Run(s *session) error {
	path := "/v1/sessions"
	if c.ID != "" {
		path += "/" + url.PathEscape(c.ID)
	}
	answer, err := s.call(http.MethodDelete, withQuery(path, "user", c.User), nil)
	if err != nil {
		return err
	}
	var result struct{ Revoked int }
	if s.JSON || json.Unmarshal(answer, &result) != nil {
		return s.print(answer)
	}
	_, err = fmt.Fprintf(s.stdout, "Sessions revoked: %d.\n", result.Revoked)
	return err
}

type authStatusCommand struct{}

func (authStatusCommand) Run(s *session) error { return s.show("/v1/auth/status") }
