package ctl

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
)

type patCommands struct {
	PATs struct {
		Create patCreateCommand `cmd:"" help:"Make a token, and print its secret this once."`
		List   patListCommand   `cmd:"" help:"List the tokens."`
		Show   patShowCommand   `cmd:"" help:"Show one token."`
		Revoke patRevokeCommand `cmd:"" help:"End a token at once."`
	} `cmd:"" name:"pats" help:"Personal access tokens."`
}

type patCreateCommand struct {
	User       string   `json:"user" arg:"" help:"The user whom it acts for."`
	Name       string   `json:"name" arg:"" help:"What it is for."`
	TTL        string   `json:"ttl,omitempty" name:"ttl" help:"Its life, such as 12h. The default is 720h, which is 30 days."`
	AllowedIPs []string `json:"allowed_ips,omitempty" name:"allowed-ips" help:"The only addresses or ranges that may use it."`
}

// Run prints the secret alone, so that a script can take it.
func (c patCreateCommand) Run(s *session) error {
	body, _ := json.Marshal(c) // strings always encode
	answer, err := s.call(http.MethodPost, "/v1/pats", body)
	if err != nil {
		return err
	}
	var created struct{ Token string }
	if s.JSON || json.Unmarshal(answer, &created) != nil {
		return s.print(answer)
	}
	_, err = fmt.Fprintln(s.stdout, printable(created.Token))
	return err
}

type patListCommand struct {
	User string `help:"Only those of this user."`
}

func (c patListCommand) Run(s *session) error { return s.show(withQuery("/v1/pats", "user", c.User)) }

type patShowCommand struct {
	ID string `arg:"" help:"The token's id, as 'pats list' shows it."`
}

func (c patShowCommand) Run(s *session) error { return s.show("/v1/pats/" + url.PathEscape(c.ID)) }

type patRevokeCommand struct {
	ID string `arg:"" help:"The token's id, as 'pats list' shows it."`
}

func (c patRevokeCommand) Run(s *session) error {
	return s.change(http.MethodDelete, "/v1/pats/"+url.PathEscape(c.ID), nil, "Revoked "+c.ID+".")
}
