package config

import (
	"strings"
	"testing"
)

func TestOriginIsWhatBrowsersSee(t *testing.T) {
	for want, service := range map[string]Service{
		"http://sso.test:8080":  {Listen: ":8080"},
		"http://sso.test":       {Listen: ":80"},
		"https://sso.test:8443": {Listen: ":8080", ListenTLS: ":8443"},
		"https://sso.test":      {Listen: ":8080", PublicPort: 443},
	} {
		service.Hostname = "SSO.test"
		if got := (&Config{Service: service}).Origin(); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestSignOnSettingsAreChecked(t *testing.T) {
	const (
		guarded = aRoute + "auth = true\n"
		corp    = "[[proxy.oidc_provider]]\nname = 'corp'\nissuer = 'https://id.test'\nclient_id = 'c'\n"
	)
	for text, want := range map[string]string{
		aRoute + "groups = ['a']":                           "set auth = true",
		aRoute + "require_second_factor = true":             "set auth = true",
		guarded + "api_auth.type = 'anonymous'":             "either auth or api_auth",
		guarded + "oidc_providers = ['corp']":               "[[proxy.oidc_provider]]",
		guarded + "reauth = [{path = '(', max_age = '1m'}]": "missing closing",
		guarded + "reauth = [{max_age = '0s'}]":             "at least 2s",
		guarded + corp + corp:                               "the same name",
	} {
		if _, _, err := parseText(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s\ngot %v, want %q", text, err, want)
		}
	}
	checkRoundTrip(t, mustParse(t, guarded+"oidc_providers = ['corp']\nrate_limit = '1/s'\nrate_limit_per_user = true\n"+corp))
}
