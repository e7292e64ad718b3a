package traffic

import (
	"strings"
	"testing"

	"github.com/awsutils/cwproxy/internal/telemetry/shape"
)

func TestIdentifiersBecomePlaceholders(t *testing.T) {
	for path, want := range map[string]string{
		"/": "/", "/users/42/": "/users/{id}/", "/a/7.json": "/a/{id}.json", "/2024-01-31": "/{id}",
		"/123e4567-e89b-12d3-a456-426614174000": "/{id}",
		"/507f1f77bcf86cd799439011":             "/{id}",
		"/01ARZ3NDEKTSV4RRFFQ69G5FAV":           "/{id}",
		"/cus_NffrFeUfNV2Hib":                   "/{id}",
		"/cart;jsessionid=1":                    "/cart",
		"/é\x7f":                                "/%C3%A9%7F",
	} {
		if got := shape.AppendTemplate(nil, path); string(got) != want {
			t.Errorf("%s became %s, want %s", path, got, want)
		}
	}
	const words = "/v2/oauth2/v1.2/facade/release-notes-2024-edition/getUserProfileById/app.min.js"
	if got := shape.AppendTemplate(nil, words); string(got) != words {
		t.Errorf("%s became %s", words, got)
	}
}

func TestEndpointsAreBounded(t *testing.T) {
	e := endpoints{limit: 2, seen: map[string]string{}}
	for _, step := range []struct {
		path   string
		status int
		want   string
	}{
		{"/1", 404, "{other}"}, {"/1", 200, "/1"}, {"/1", 404, "/1"}, {"", 400, "{other}"},
		{strings.Repeat("/a", 513), 200, "{other}"},
		{"/2", 500, "/2"}, {"/3", 200, "{other}"}, {"/2", 200, "/2"},
	} {
		if got := e.name(step.path, step.status); got != step.want {
			t.Errorf("%.10s with %d counts as %s, want %s", step.path, step.status, got, step.want)
		}
	}
}
