package config

import (
	"errors"
	"strings"
	"unicode"
)

// DefaultAdminAddr is where the admin API listens unless told otherwise.
const DefaultAdminAddr = "127.0.0.1:9180"

func (s *sidecar) adminVariables() []Variable {
	return []Variable{
		{"ADMIN_API_KEY", "", "key of the admin API, which is off if unset",
			into(&s.cfg.Admin.APIKey, parseAdminKey)},
		{"ADMIN_ADDR", "", "host and port of the admin API; " + DefaultAdminAddr + " if unset",
			into(&s.cfg.Admin.Listen, parseAddress)},
	}
}

func parseAdminKey(text string) (string, error) {
	if strings.ContainsFunc(text, unicode.IsControl) {
		return "", errors.New("want a key without control characters, as it travels in a header")
	}
	return text, nil
}
