package forward

import (
	"net/http"
	"net/http/httptest"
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
