package ctl

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
)

func TestShadowReportGivesDifferencesATableOfTheirOwn(t *testing.T) {
	api := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, `{"shadows":[{"route":"shop","shadow":"v2","endpoint":"GET /","compared":3,"differences":[
			{"kind":"added","field":"price","shadow":"number","count":2}]}]}`)
	}))
	defer api.Close()
	var out strings.Builder
	code := Main([]string{"--addr", api.URL, "--key", "k", "shadow", "report"}, nil, &out, &out)
	const want = "ROUTE SHADOW ENDPOINT COMPARED shop v2 GET / 3 " +
		"ROUTE SHADOW ENDPOINT KIND FIELD IN_PRIMARY IN_SHADOW COUNT shop v2 GET / added price - number 2"
	if got := strings.Join(strings.Fields(out.String()), " "); code != 0 || got != want {
		t.Errorf("exit code %d, and:\n%s", code, out.String())
	}
}
