package config

import "testing"

func TestAPIAuthSettingsAreChecked(t *testing.T) {
	const route = "[[proxy.mapping]]\nservice = 'http://127.0.0.1:1'\napi_auth = "
	for table, want := range map[string]string{
		`{}`:                   `"type"`,
		`{ type = 'api_key' }`: "at least one key",
		`{ type = 'api_key', keys = [{ name = 'a' }] }`:                                       `either "key" or "key_hash"`,
		`{ type = 'api_key', keys = [{ name = 'a', key_hash = 'ab' }] }`:                      "64 hexadecimal",
		`{ type = 'api_key', keys = [{ name = 'a', key = 'k' }, { name = 'b', key = 'k' }] }`: "same key",
		`{ type = 'anonymous', secret = 's' }`:                                                `belongs to the type "jwt"`,
		`{ type = 'jwt' }`:                                                                    "exactly one",
		`{ type = 'jwt', secret = 's', algorithm = 'none' }`:                                  "HS256",
		`{ type = 'jwt', secret = 's', algorithm = ['HS256', 'RS256'] }`:                      "cannot be mixed",
		`{ type = 'jwt', jwks_url = 'http://127.0.0.1:1', algorithm = 'HS256' }`:              `take a "secret"`,
		`{ type = 'jwt', secret = '-----BEGIN PUBLIC KEY-----' }`:                             "anybody could sign",
		`{ type = 'forward_auth' }`:                                                           `"url"`,
		`{ type = 'basic' }`:                                                                  "at least one user",
		`{ type = 'forward_auth', url = 'http://u:p@127.0.0.1:1' }`:                           "without a user",
		`{ type = 'chain' }`:                                                                  "at least one method",
		`{ type = 'chain', methods = [{ type = 'anonymous' }, { type = 'anonymous' }] }`:      "put it last",
	} {
		wantProblem(t, route+table, want)
	}
	cfg := mustParse(t, route+`{ type = 'jwt', jwks_url = 'http://127.0.0.1:1', algorithm = ['eddsa', 'ES256'] }`)
	wantEqual(t, cfg.Proxy.Routes[0].APIAuth.Algorithms, []string{"EdDSA", "ES256"})
}
