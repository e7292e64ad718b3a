package field_test

import (
	"math/rand/v2"
	"net/http"
	"reflect"
	"slices"
	"strconv"
	"testing"

	"github.com/awsutils/cwproxy/internal/field"
)

func TestListAgreesWithHeader(t *testing.T) {
	names := []string{"A", "B", "Set-Cookie", "Via", "X-Aa", "X-Ba"} // the last two share a mark
	random := rand.New(rand.NewPCG(1, 2))
	for range 500 {
		var list field.List
		want := http.Header{}
		for step := range random.IntN(20) {
			name, value := names[random.IntN(len(names))], strconv.Itoa(step)
			switch random.IntN(5) {
			case 0:
				list.Delete(name)
				want.Del(name)
			case 1:
				list.Set(name, value)
				want.Set(name, value)
			default:
				list.Add(name, value)
				want.Add(name, value)
			}
		}
		for _, got := range []http.Header{list.Header(), field.ListOf(want).Header()} {
			if !reflect.DeepEqual(got, want) {
				t.Fatalf("got %v, want %v", got, want)
			}
		}
		for _, name := range names {
			if list.Get(name) != want.Get(name) || list.Has(name) != (want[name] != nil) ||
				!slices.Equal(list.AppendValues(nil, name), want[name]) {
				t.Fatalf("%v and %v differ on %s", list, want, name)
			}
		}
	}
}

func TestAddToKeepsWhatIsThere(t *testing.T) {
	header := http.Header{"Vary": {"Origin"}}
	field.List{{"Vary", "Accept"}, {"Date", "today"}}.AddTo(header, make([]string, 2))
	if want := (http.Header{"Vary": {"Origin", "Accept"}, "Date": {"today"}}); !reflect.DeepEqual(header, want) {
		t.Errorf("got %v, want %v", header, want)
	}
}
