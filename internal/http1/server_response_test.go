package http1

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"reflect"
	"testing"

	"github.com/awsutils/cwproxy/internal/field"
)

func listOf(pairs ...string) (list field.List) {
	for i := 0; i < len(pairs); i += 2 {
		list.Add(pairs[i], pairs[i+1])
	}
	return list
}

func TestOfferedLinesAreSentAsAHeaderWouldBe(t *testing.T) {
	const date = "Thu, 01 Jan 2026 00:00:00 GMT"
	cases := []struct {
		lines field.List
		want  http.Header
	}{
		{
			listOf("A", "1", "Content-Length", "4", "A", "2", "Transfer-Encoding", "gzip"),
			http.Header{"A": {"1", "2"}, "Content-Length": {"4"}},
		},
		{listOf("A", "1\r\nB: 2", "C\r\nD", "3"), http.Header{"A": {"1  B: 2"}}},
		{listOf("Content-Length", "4", "Content-Length", "2"), http.Header{}}, // HTTP/2 lets this through
		{listOf("Content-Length", "9", "Content-Length", "none"), http.Header{}},
	}
	onBothNetworks(t, func(t network) {
		for _, c := range cases {
			_, addr := t.serve(func(w http.ResponseWriter, r *http.Request) {
				if !OfferLines(w, append(listOf("Date", date), c.lines...)) {
					t.Error("the lines were declined")
				}
				if r.URL.Path == "/map" {
					w.Header()
				}
				io.WriteString(w, "fine")
			})
			p, want := t.connect(addr), c.want.Clone()
			want.Set("Date", date)
			for _, path := range []string{"/list", "/map"} {
				p.say(get(path))
				if got := t.expect(p, 200, "fine").Header; !reflect.DeepEqual(got, want) {
					t.Errorf("%s of %q: got %q", path, c.lines, got)
				}
			}
		}
	})
}

func TestHeaderHoldsTheOfferedLinesOfItsOwnResponseOnly(t *testing.T) {
	onBothNetworks(t, func(t network) {
		_, addr := t.serve(func(w http.ResponseWriter, r *http.Request) {
			switch r.URL.Path {
			case "/edited":
				OfferLines(w, listOf("A", "1", "B", "2"))
				w.Header().Add("A", "more")
			case "/logged":
				OfferLines(w, listOf("C", "3"))
				w.WriteHeader(http.StatusOK)
			}
			fmt.Fprint(w, w.Header(), r.Header)
		})
		p := t.connect(addr)
		p.say("GET /edited HTTP/1.1\r\nHost: a\r\nCookie: mine\r\n\r\n" + get("/logged") + get("/bare"))
		got := t.expect(p, 200, "map[A:[1 more] B:[2]] map[Cookie:[mine]]").Header
		if len(got["A"]) != 2 || got.Get("B") != "2" {
			t.Errorf("the edited header arrived as %q", got)
		}
		t.expect(p, 200, "map[C:[3]] map[]")
		t.expect(p, 200, "map[] map[]")
	})
}

func TestOfferIsDeclinedOnceThereIsAHeader(t *testing.T) {
	lines := listOf("A", "1")
	if OfferLines(httptest.NewRecorder(), lines) {
		t.Error("another server's writer took the lines")
	}
	onBothNetworks(t, func(t network) {
		_, addr := t.serve(func(w http.ResponseWriter, r *http.Request) {
			if r.URL.Path == "/map" {
				w.Header()
			} else {
				OfferLines(w, listOf("B", "2"))
			}
			fmt.Fprint(w, OfferLines(w, lines))
		})
		p := t.connect(addr)
		for _, path := range []string{"/map", "/list"} {
			p.say(get(path))
			if got := t.expect(p, 200, "false").Header; got["A"] != nil {
				t.Errorf("%s: got %q", path, got)
			}
		}
	})
}
