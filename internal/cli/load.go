package cli

import (
	"net/netip"
	"strconv"
	"strings"

	"github.com/awsutils/cwproxy/internal/config"
)

// load reads the config, as if APP_PORT and APP_HOST named found where the user has not set them.
func (c command) load(found netip.AddrPort) (*config.Config, error) {
	if found.IsValid() {
		return c.loadWith(map[string]string{
			"APP_HOST": found.Addr().String(), "APP_PORT": strconv.Itoa(int(found.Port())),
		})
	}
	cfg, err := c.loadWith(nil)
	if err != nil && c.findsPort() {
		// The default APP_PORT will not be used, so it is no fault that PROXY_PORT is the same.
		return c.loadWith(map[string]string{"APP_PORT": "1"})
	}
	return cfg, err
}

func (c command) loadWith(defaults map[string]string) (*config.Config, error) {
	return config.FromEnv(func(name string) (string, bool) {
		if value, ok := defaults[name]; ok && !c.isSet(name) {
			return value, true
		}
		return c.lookupEnv(name)
	})
}

// findsPort reports whether the application's port is left for the proxy to find.
func (c command) findsPort() bool { return len(c.childArgs) > 0 && !c.isSet("APP_PORT") }

// isSet agrees with the config's reader that blanks and empty quotes are no value.
func (c command) isSet(name string) bool {
	value, _ := c.lookupEnv(name)
	return strings.Trim(value, " \t\r\n\"'") != ""
}
