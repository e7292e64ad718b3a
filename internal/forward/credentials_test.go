package forward

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/awsutils/cwproxy/internal/config"
)

func TestOnlyABroughtBearerIsKeptUnderAddBearer(t *testing.T) {
	for _, c := range []struct {
		addBearer   bool
		given, want string
	}{{true, "bearer abc", "bearer abc"}, {true, "Basic YTpi", ""}, {false, "Bearer abc", ""}} {
		var route config.Route
		route.Auth, route.AddBearer = true, c.addBearer
		r := httptest.NewRequest(http.MethodGet, "/", nil)
		r.Header.Set("Authorization", c.given)
		if out, err := Preview(route, r); err != nil || out.Header.Get("Authorization") != c.want {
			t.Errorf("%+v: got %v, %v", c, out, err)
		}
	}
}

func TestNoSpellingOfAForwardingHeaderIsTakenFromAClient(t *testing.T) {
	for _, name := range []string{"X.Forwarded.For", "X-Forwarded.Host", "X_Forwarded_Proto", "X-Real.Ip"} {
		for _, passForwarded := range []bool{false, true} {
			var route config.Route
			route.PassForwarded = passForwarded
			r := httptest.NewRequest(http.MethodGet, "/", nil)
			r.Header.Set(name, "forged")
			if out, err := Preview(route, r); err != nil || out.Header.Get(name) != "" {
				t.Errorf("%s: got %v, %v", name, out, err)
			}
		}
	}
}

func TestATrailerCarriesNoCredentialOrIdentity(t *testing.T) {
	sent := http.Header{}
	for name := range strings.FieldsSeq("Authorization Cookie Host X-Hexon-User X.Real.Ip X-Org X-Checksum") {
		sent.Set(name, "a")
	}
	if got := newClientBody(http.NoBody, sent, 0, reserved{"X-Org"}).trailer; len(got) != 1 || got.Get("X-Checksum") != "a" {
		t.Errorf("the backend gets %v", got)
	}
}
