package field

import (
	"maps"
	"slices"
	"testing"
)

func TestItemsSpanLinesAndSkipBlanks(t *testing.T) {
	got := slices.Collect(Items(" a,, b ", "", "c"))
	if want := []string{"a", "b", "c"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestCookiesKeepTheirExactNames(t *testing.T) {
	got := maps.Collect(Cookies([]string{"a=1;\tb=2=3 ", "\u00a0a=4; c"}))
	if want := map[string]string{"a": "1", "b": "2=3", "\u00a0a": "4", "c": ""}; !maps.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestMediaTypeIgnoresCaseAndParameters(t *testing.T) {
	if got := MediaType(" Text/HTML ; charset=utf-8"); got != "text/html" {
		t.Errorf("got %q", got)
	}
}
