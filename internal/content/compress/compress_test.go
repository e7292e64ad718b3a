package compress

import (
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/content/coding"
	"github.com/awsutils/cwproxy/internal/exchange"
)

func serve(encoders *Encoders, w http.ResponseWriter, app http.HandlerFunc) {
	r := httptest.NewRequest(http.MethodGet, "/", nil)
	r.Header.Set("Accept-Encoding", "gzip")
	_, w, r = exchange.Begin(w, r)
	w.Header().Set("Content-Type", "text/plain")
	New(settings(), encoders)(app).ServeHTTP(w, r)
}

func settings() config.Compression {
	return config.Compression{Encodings: []string{"gzip"}, MinBytes: 100, Types: []string{"text/*", "*+json"}}
}

func TestAnswersGoUncompressedWhileEveryEncoderIsBusy(t *testing.T) {
	var encoders Encoders
	for busy, want := range map[int32]string{maxEncoders: "", maxEncoders - 1: "gzip"} {
		encoders.busy.Store(busy)
		w := httptest.NewRecorder()
		serve(&encoders, w, func(w http.ResponseWriter, _ *http.Request) { io.WriteString(w, "text") })
		if got := w.Header().Get("Content-Encoding"); got != want || encoders.busy.Load() != busy {
			t.Errorf("with %d busy: encoding %q, and %d busy afterwards", busy, got, encoders.busy.Load())
		}
	}
}

func TestShortBodyAbortsAndFreesItsEncoder(t *testing.T) {
	var encoders Encoders
	defer func() {
		if p := recover(); p == nil || encoders.busy.Load() != 0 {
			t.Errorf("panic = %v with %d busy, want an abort with none", p, encoders.busy.Load())
		}
	}()
	serve(&encoders, httptest.NewRecorder(), func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Length", "1000")
		io.WriteString(w, "text")
	})
}

func TestOnlyAnUntouchedBodyMayBypass(t *testing.T) {
	for kind, want := range map[string]bool{
		"video/mp4": true, "text/event-stream": true, "application/grpc+json": true,
		"Text/HTML; charset=utf-8": false, "application/problem+json": false,
	} {
		serve(new(Encoders), httptest.NewRecorder(), func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Type", kind)
			w.WriteHeader(http.StatusOK)
			if got := w.(*writer).Bypass() != nil; got != want {
				t.Errorf("%s: bypass = %v, want %v", kind, got, want)
			}
		})
	}
}

func BenchmarkSmallAnswer(b *testing.B) {
	w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/", nil)
	w.Header().Set("Content-Length", "80")
	h := New(settings(), new(Encoders))(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(http.StatusOK)
	}))
	b.ReportAllocs()
	for b.Loop() {
		h.ServeHTTP(w, r)
	}
}

// BenchmarkNewEncoder shows, in B/op, the most that an encoder holds.
func BenchmarkNewEncoder(b *testing.B) {
	text := []byte(strings.Repeat("a line of some text\n", 50_000))
	for _, c := range []coding.Coding{coding.Gzip, coding.Brotli, coding.Zstd} {
		b.Run(c.String(), func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				e := new(Encoders).get(c, io.Discard)
				if _, err := e.write(text); err != nil || e.close() != nil {
					b.Fatal("the text was not encoded")
				}
			}
		})
	}
}
