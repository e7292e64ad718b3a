package signing

import (
	"crypto/ed25519"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/awsutils/cwproxy/internal/auth/keys"
)

func newSigner() *Signer {
	return New(keys.New("key"), 15*time.Minute, slog.New(slog.DiscardHandler), nil)
}

func call(s *Signer, method, name, body string) (int, string) {
	w := httptest.NewRecorder()
	Endpoints(s, slog.New(slog.DiscardHandler), nil)(http.NotFoundHandler()).
		ServeHTTP(w, httptest.NewRequest(method, "/.well-known/"+name, strings.NewReader(body)))
	return w.Code, w.Body.String()
}

func TestPayloadsHaveTheirExactForm(t *testing.T) {
	const empty = "47DEQpj8HBSa+/TImW+5JCeuQeRkm5NMpJWZG3hSuFU="
	s, now := newSigner(), time.Now().Unix()
	_, answer := call(newSigner(), "GET", fmt.Sprint("header-signing.key?t=", now), "")
	var key publicKey
	if err := json.Unmarshal([]byte(answer), &key); err != nil || key.From%900 != 0 || key.Until != key.From+900 {
		t.Fatalf("got %s, %v", answer, err)
	}
	for _, c := range [][3]string{
		{s.SignHeaders(now, &Headers{"id", "app", "u", "m", "n", "a|b,c"}), "v2.%d.", "%d|id|app|u|m|n|a|b,c"},
		{s.SignRequest(now, &Request{"GET", "h", "/a/../b", "", Hash(nil)}), "v1|%d|", "REQ|%d|GET|h|/b|" + empty + "|" + empty},
	} {
		text, ok := strings.CutPrefix(c[0], fmt.Sprintf(c[1], now))
		signature, _ := base64.StdEncoding.DecodeString(text)
		if !ok || !ed25519.Verify(key.Key, fmt.Appendf(nil, c[2], now), signature) {
			t.Errorf("%s does not sign %s", c[0], c[2])
		}
	}
}

func TestCanonicalForms(t *testing.T) {
	for raw, want := range map[string]string{
		"": "/", "a": "/a", "/api/../admin": "/admin", "/api//users": "/api/users", "/api/foo%2Fbar": "/api/foo/bar",
		"/a//../b": "/a/b", "/a/": "/a/", "/a/b/%2e%2e": "/a/", "/../..": "/", "/100%": "/100%",
	} {
		if got := canonicalPath(raw); got != want {
			t.Errorf("path %q gave %q, want %q", raw, got, want)
		}
	}
	for raw, want := range map[string]string{
		"b=2&a=1": "a=1&b=2", "b=2&a=x%20y&c": "a=x+y&b=2&c=", "a=2&&a=1": "a=2&a=1", "a=1;b=%zz": "a=1%3Bb%3D%25zz",
	} {
		if got := canonicalQuery(raw); got != want {
			t.Errorf("query %q gave %q, want %q", raw, got, want)
		}
	}
}

func TestSignatureOutlivesRotationButNotTolerance(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		time.Sleep(15*time.Minute - time.Second)
		s, at := newSigner(), time.Now().Unix()
		good := fmt.Sprintf(`{"signature":%q,"timestamp":%d,"request_id":"id","audience":"app","user":"u","name":"n","groups":"a|b"}`,
			s.SignHeaders(at, &Headers{"id", "app", "u", "", "n", "a|b"}), at)
		expect := func(question string, status int, text string) {
			t.Helper()
			if got, answer := call(s, "POST", "header-signing.verify", question); got != status || !strings.Contains(answer, text) {
				t.Errorf("%s: got %d %s, want %d %s", question, got, answer, status, text)
			}
		}
		time.Sleep(30 * time.Second)
		expect(good, 200, `{"valid":true}`)
		expect(strings.Replace(good, `"u"`, `"root"`, 1), 401, "signature mismatch")
		expect(strings.Replace(good, `"n","groups":"a|b"`, `"n|a","groups":"b"`, 1), 401, "signature mismatch")
		expect(strings.Replace(good, "v2.", "v2.1", 1), 401, "signature mismatch")
		expect(strings.Replace(good, "v2.", "v3.", 1), 400, "want a signature like v2.timestamp.base64")
		expect("{}", 400, "missing required field: signature")
		expect("[", 400, "want a JSON object")
		time.Sleep(time.Second)
		expect(good, 401, "30 seconds")
	})
}

func TestOnlyKeysNearThePresentAreGivenOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, now, answers := newSigner(), time.Now().Unix(), map[string]bool{}
		for offset, want := range map[int64]int{0: 200, 30: 200, 31: 400, -900: 200, -901: 400, -2 * now: 400} {
			status, answer := call(s, "GET", fmt.Sprint("request-signing.key?t=", now+offset), "")
			if status != want {
				t.Errorf("%+d s: got %d, want %d", offset, status, want)
			} else if status == 200 {
				answers[strings.Split(answer, ",")[0]] = true
			}
		}
		if len(answers) != 2 {
			t.Errorf("two windows have the keys %v", answers)
		}
		if status, answer := call(nil, "GET", "header-signing.key", ""); status != 503 {
			t.Errorf("with signing off: %d %s", status, answer)
		}
	})
}

func FuzzEscapedValuesHaveOneReading(f *testing.F) {
	for _, seed := range []string{"a|b", "a%7Cb", "x,admin", " admin ", "a\r\nb: c\x7f", "100%", "Zoë", "%%41|"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, value string) {
		field := Field(value)
		if unescape(field) != value || strings.ContainsAny(field, "|\r\n\x00\x7f") || strings.Trim(field, " \t") != field {
			t.Errorf("%q became %q", value, field)
		}
		groups := []string{"first", value, value}
		back := strings.Split(List(groups), ",")
		for i := range back {
			back[i] = unescape(back[i])
		}
		if !slices.Equal(back, []string{"first", value, value}) || groups[1] != value {
			t.Errorf("%q came back as %q", groups, back)
		}
		if query := canonicalQuery(value); canonicalQuery(query) != query || canonicalPath(value)[0] != '/' {
			t.Errorf("%q has no canonical form", value)
		}
	})
}

// BenchmarkSignHeaders sets a header signature beside the bare one that it cannot do without.
func BenchmarkSignHeaders(b *testing.B) {
	s, now := newSigner(), time.Now().Unix()
	h := &Headers{"0123456789abcdef", "app", "ada", "ada@example.com", "Ada", "staff,admins"}
	key, payload := s.keyAt(now).private, h.appendPayload(nil, now)
	b.Run("bare", func(b *testing.B) {
		for b.Loop() {
			ed25519.Sign(key, payload)
		}
	})
	b.Run("bare on every processor", func(b *testing.B) {
		b.RunParallel(func(pb *testing.PB) {
			for pb.Next() {
				ed25519.Sign(key, payload)
			}
		})
	})
	b.Run("headers", func(b *testing.B) {
		for b.Loop() {
			s.SignHeaders(now, h)
		}
	})
	b.Run("headers on a new stack", func(b *testing.B) {
		var wg sync.WaitGroup
		for b.Loop() {
			wg.Go(func() { s.SignHeaders(now, h) })
			wg.Wait()
		}
	})
}
