package forward

import (
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/field"
)

type backend func(*http.Request) *http.Response

func (b backend) RoundTrip(r *http.Request) (*http.Response, error) { return b(r), nil }

func serve(r *http.Request, b backend, vouched ...field.Line) *httptest.ResponseRecorder {
	recorder := httptest.NewRecorder()
	x, w, r := exchange.Begin(recorder, r)
	x.Vouched = vouched
	New(config.Route{}, b, "X-Tenant").ServeHTTP(w, r)
	return recorder
}

func answer(header http.Header, body io.Reader) *http.Response {
	return &http.Response{
		StatusCode: http.StatusOK, ProtoMajor: 2, Header: header, ContentLength: -1, Body: io.NopCloser(body),
	}
}

func TestHTTP3GetHasABodyOnlyIfOneComes(t *testing.T) {
	for _, sent := range []string{"", "query"} {
		r := httptest.NewRequest(http.MethodGet, "/", strings.NewReader(sent))
		r.ProtoMajor, r.ContentLength = 3, -1
		serve(r, func(out *http.Request) *http.Response {
			if (out.Body == nil && out.ContentLength == 0) != (sent == "") {
				t.Fatalf("sent %q, and the length is %d", sent, out.ContentLength)
			}
			if out.Body != nil {
				if got, _ := io.ReadAll(out.Body); string(got) != sent {
					t.Errorf("got %q", got)
				}
			}
			return answer(nil, http.NoBody)
		})
	}
}

func TestVouchedHeadersCannotBeForgedOrRemoved(t *testing.T) {
	r := httptest.NewRequest(http.MethodPost, "/", strings.NewReader("a"))
	r.Header.Set("Connection", "X-Hexon-User")
	r.Trailer = http.Header{}
	for _, name := range []string{"X-Hexon-User", "x_hexon_groups", "X_Consumer-NAME", "X_tenant"} {
		r.Header.Set(name, "forged")
		r.Trailer.Set(name, "forged")
	}
	serve(r, func(out *http.Request) *http.Response {
		_, _ = io.ReadAll(out.Body)
		var head strings.Builder
		_ = exchange.CloneHeader(out).Write(&head)
		if got := head.String(); strings.Contains(got, "forged") || len(out.Trailer) > 0 ||
			!strings.Contains(got, "X-Hexon-User: ann") {
			t.Errorf("got %q and the trailer %v", got, out.Trailer)
		}
		return answer(nil, http.NoBody)
	}, field.Line{Name: "X-Hexon-User", Value: "ann"})
}

func grpcCall() *http.Request {
	r := httptest.NewRequest(http.MethodPost, "/a.B/C", http.NoBody)
	r.ProtoMajor = 2
	r.Header.Set("Content-Type", "application/grpc+proto")
	return r
}

func TestTrailersOnlyAnswerIsNotFlushedEarly(t *testing.T) {
	got := serve(grpcCall(), func(*http.Request) *http.Response {
		return answer(http.Header{"Content-Type": {"application/grpc"}, "Grpc-Status": {"5"}}, http.NoBody)
	})
	if got.Flushed || got.Header().Get("Grpc-Status") != "5" {
		t.Errorf("flushed %v, header %v", got.Flushed, got.Header())
	}
}

func TestBrokenGRPCStreamEndsInAStatus(t *testing.T) {
	got := serve(grpcCall(), func(*http.Request) *http.Response {
		body := io.MultiReader(strings.NewReader("message"), iotest.ErrReader(errors.New("reset")))
		return answer(http.Header{"Content-Type": {"application/grpc"}}, body)
	})
	res := got.Result()
	defer res.Body.Close()
	if got.Body.String() != "message" || res.Trailer.Get("Grpc-Status") != "14" {
		t.Errorf("body %q, trailer %v", got.Body, res.Trailer)
	}
}

func TestBackendThatDiesAfterItsLastByteHasAnswered(t *testing.T) {
	for length, wantCut := range map[int64]bool{5: false, 6: true, -1: true} {
		cut := func() (cut bool) {
			defer func() { cut = recover() != nil }()
			got := serve(httptest.NewRequest(http.MethodGet, "/", nil), func(*http.Request) *http.Response {
				res := answer(http.Header{}, io.MultiReader(strings.NewReader("whole"), iotest.ErrReader(errors.New("reset"))))
				res.ContentLength = length
				return res
			})
			if got.Body.String() != "whole" {
				t.Errorf("got %q", got.Body)
			}
			return false
		}()
		if cut != wantCut {
			t.Errorf("with 5 of %d bytes, the client was cut: %v", length, cut)
		}
	}
}
