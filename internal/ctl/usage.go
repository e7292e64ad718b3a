package ctl

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/awsutils/cwproxy/internal/config/passhash"
)

const maxSecretBytes = 4096

type apiAuthCommands struct {
	Usage        usageCommand        `cmd:"" help:"Show the requests of each consumer."`
	HashKey      hashKeyCommand      `cmd:"" help:"Print the key_hash of the API key on standard input."`
	HashPassword hashPasswordCommand `cmd:"" help:"Print a password_hash of the password on standard input."`
}

type usageCommand struct {
	Reset bool `help:"Start the counts again, after showing them."`
}

func (c usageCommand) Run(s *session) error {
	method := http.MethodGet
	if c.Reset {
		method = http.MethodDelete
	}
	answer, err := s.call(method, "/v1/usage", nil)
	if err != nil {
		return err
	}
	return s.print(answer)
}

type hashKeyCommand struct{}

func (hashKeyCommand) Run(s *session) error {
	return s.printHash(func(key string) string { return fmt.Sprintf("%x", sha256.Sum256([]byte(key))) })
}

type hashPasswordCommand struct{}

func (hashPasswordCommand) Run(s *session) error { return s.printHash(passhash.Hash) }

// printHash takes its secret from standard input, since a process list shows arguments.
func (s *session) printHash(hash func(string) string) error {
	input, err := io.ReadAll(io.LimitReader(s.stdin, maxSecretBytes+1))
	secret := strings.TrimRight(string(input), "\r\n")
	switch {
	case err != nil:
		return err
	case len(input) > maxSecretBytes:
		return fmt.Errorf("standard input is over %d bytes; give only the secret", maxSecretBytes)
	case secret == "" || strings.ContainsAny(secret, "\r\n"):
		return errors.New("give the secret as one line on standard input")
	}
	_, err = fmt.Fprintln(s.stdout, hash(secret))
	return err
}
