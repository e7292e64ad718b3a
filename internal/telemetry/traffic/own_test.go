package traffic

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/awsutils/cwproxy/internal/exchange"
)

func TestOwnCredentialsAreAlwaysMasked(t *testing.T) {
	for _, c := range []struct{ name, target, route, header, value string }{
		{"provider", "/oidc/token?client_id=wiki&code=SECRET", "", "Location", "https://a.test/cb?code=SECRET#t=SECRET"},
		{"callback", "/_hexon/oidc/callback?state=SECRET", "", "Location", "/"},
		{"portal", "/", "", "Content-Security-Policy", "default-src 'none'"},
		{"start of a sign-in", "/page", "wiki", "Set-Cookie", "__Host-cwproxy_state_1=SECRET; Secure"},
	} {
		r := httptest.NewRequest(http.MethodPost, c.target, strings.NewReader("password=SECRET"))
		r.Header.Set("Cookie", "theme=dark; cwproxy_session=SECRET;__Host-cwproxy_signin=SECRET")
		line, _ := run(settings(), r, func(w http.ResponseWriter, r *http.Request) {
			exchange.Of(r).Route = c.route
			w.Header().Set("Location", "https://idp.test/authorize?state=SECRET&scope=openid")
			w.Header().Set(c.header, c.value)
			echo(w, r)
		})
		if strings.Contains(line, "SECRET") {
			t.Errorf("%s: %s", c.name, line)
		}
		wantParts(t, line, `"theme":"dark"`, `"body":"[REDACTED]"`)
	}
}

func TestAnAppsPagesAreLoggedButNotTheProxysCredentials(t *testing.T) {
	r := httptest.NewRequest(http.MethodPost, "/oidc/x?code=7", strings.NewReader("hello"))
	r.Header.Set("Cookie", "cwproxy_session=SECRET")
	r.Header.Set("Referer", "https://a.test/_hexon/oidc/callback?code=SECRET")
	line, _ := run(settings(), r, func(w http.ResponseWriter, r *http.Request) {
		exchange.Of(r).Backend = "127.0.0.1:1"
		w.Header().Set("Set-Cookie", "cwproxy_session=SECRET")
		w.Header().Set("Location", "/next?state=open")
		echo(w, r)
	})
	if strings.Contains(line, "SECRET") {
		t.Error(line)
	}
	wantParts(t, line, "/oidc/x?code=7", `"body":"hello"`, "/next?state=open")
}
