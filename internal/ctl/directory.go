package ctl

import (
	"errors"
	"strings"

	"github.com/pquerna/otp/totp"
)

type directoryCommands struct {
	Directory struct {
		User directoryUserCommand `cmd:"" help:"Show a user's groups and state."`
	} `cmd:"" help:"The users of the internal provider."`
	TOTPSecret totpSecretCommand `cmd:"" name:"totp-secret" help:"Print a new totp_secret, and its URL for an authenticator app."`
}

type diagnoseUserCommands struct {
	User diagnoseUserCommand `cmd:"" help:"Check a user, and which routes admit them."`
}

type directoryUserCommand struct {
	User string `arg:"" help:"The user's name."`
}

func (c directoryUserCommand) Run(s *session) error {
	return s.show(withQuery("/v1/directory/user", "user", c.User))
}

type diagnoseUserCommand struct {
	User string `arg:"" help:"The user's name, as backends get it."`
}

func (c diagnoseUserCommand) Run(s *session) error {
	return s.diagnose(withQuery("/v1/diagnose/user", "user", c.User))
}

type totpSecretCommand struct {
	User   string `arg:"" help:"The user's name, as the app will show it."`
	Issuer string `default:"cwproxy" help:"The service's name, as the app will show it."`
}

func (c totpSecretCommand) Run(s *session) error {
	if strings.Contains(c.Issuer+c.User, ":") {
		return errors.New("an app takes a colon for the end of the issuer; choose names without")
	}
	key, err := totp.Generate(totp.GenerateOpts{Issuer: c.Issuer, AccountName: c.User})
	if err != nil {
		return err
	}
	return s.printValue(struct {
		Secret string `json:"totp_secret"`
		URL    string `json:"url"`
	}{key.Secret(), key.URL()})
}
