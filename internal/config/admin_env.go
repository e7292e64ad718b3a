package config

import (
	"errors"
	"net"
	"strconv"
	"strings"
	"unicode"
)

// DefaultAdminAddr is where the admin API listens unless told otherwise.
const DefaultAdminAddr = "127.0.0.1:9180"

func (s *sidecar) adminVariables() []Variable {
	return []Variable{
		{"ADMIN_API_KEY", "", "key of the admin API, which is off if unset",
			into(&s.admin.APIKey, parseAdminKey)},
		{"ADMIN_ADDR", "", "host and port of the admin API; " + DefaultAdminAddr + " if unset",
			into(&s.admin.Listen, s.parseAdminAddr)},
	}
}

func parseAdminKey(text string) (string, error) {
	if strings.ContainsFunc(text, unicode.IsControl) {
		return "", errors.New("want a key without control characters, as it travels in a header")
	}
	return text, nil
}

func (s *sidecar) parseAdminAddr(text string) (string, error) {
	host, port, err := net.SplitHostPort(text)
	if _, badPort := strconv.ParseUint(port, 10, 16); err != nil || badPort != nil {
		return "", errors.New("want a host and port, such as " + DefaultAdminAddr +
			", or :9180 for every interface")
	}
	if host != "" {
		if host, err = parseHost(host); err != nil {
			return "", err
		}
	}
	if s.admin.APIKey == "" && s.sound("ADMIN_API_KEY") {
		return "", errors.New("the admin API needs a key; set ADMIN_API_KEY too")
	}
	return net.JoinHostPort(host, port), nil
}
