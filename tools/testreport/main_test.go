package main

import (
	"strings"
	"testing"
)

func TestReport(t *testing.T) {
	const (
		said          = `{"Action":"output","Package":"p","Test":"T","Output":"why\n"}` + "\n"
		passed        = `{"Action":"pass","Package":"p","Test":"T"}` + "\n"
		failed        = `{"Action":"fail","Package":"p","Test":"T"}` + "\n"
		skipped       = `{"Action":"skip","Package":"p","Test":"T"}` + "\n"
		packageLine   = `{"Action":"output","Package":"p","Output":"ok p\n"}` + "\n"
		packageFailed = `{"Action":"fail","Package":"p"}` + "\n"
		noTestFiles   = `{"Action":"skip","Package":"q"}` + "\n"
	)
	for _, tc := range []struct {
		name, in, want string
		ok             bool
	}{
		{"pass", said + passed + packageLine + noTestFiles, "ok p\n1 passed, 0 failed, 0 skipped\n", true},
		{"failure", said + failed + packageFailed, "why\n0 passed, 1 failed, 0 skipped\n", false},
		{"skip", passed + said + skipped, "why\n1 passed, 0 failed, 1 skipped\n", false},
		{"crash", passed + said + packageFailed, "why\n1 passed, 1 failed, 0 skipped\n", false},
		{"no tests", "go: no module\n", "go: no module\n0 passed, 0 failed, 0 skipped\n", false},
	} {
		var out strings.Builder
		if ok := report(strings.NewReader(tc.in), &out); ok != tc.ok || out.String() != tc.want {
			t.Errorf("%s: got %t and %q, want %t and %q", tc.name, ok, out.String(), tc.ok, tc.want)
		}
	}
}

func TestFailedCheckFailsTheRun(t *testing.T) {
	var out strings.Builder
	ok := report(strings.NewReader(`{"Action":"pass","Package":"p","Test":"T"}`), &out, "gofmt")
	if want := "FAIL\tgofmt\n1 passed, 1 failed, 0 skipped\n"; ok || out.String() != want {
		t.Errorf("got %t and %q, want false and %q", ok, out.String(), want)
	}
}
