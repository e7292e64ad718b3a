package jsonstr

import (
	"encoding/json"
	"strings"
	"testing"
	"unicode/utf8"
)

func FuzzAgreesWithEncodingJSON(f *testing.F) {
	for _, seed := range []string{
		"", "eight by\"tes and\\ more\x1f", "\x00\n\r\t\x7f\u0085\u2028", "한글\xff\xed\xa0\x80",
		`\ud83d\ude00\ud800\u0041\/`, `\u12`, `\x`, `\u+123`, `a\`,
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, s string) {
		var got, want string
		written := Append(nil, s)
		if err := json.Unmarshal(written, &got); err != nil || got != string([]rune(s)) {
			t.Fatalf("wrote %q as %s: %v", s, written, err)
		}
		if !utf8.Valid(written) || strings.ContainsAny(string(written), "\n\r\u0085\u2028\u2029") {
			t.Fatalf("%q is not one line of UTF-8", written)
		}
		if strings.Contains(s, `"`) {
			return
		}
		read, ok := AppendUnescaped(nil, s)
		err := json.Unmarshal([]byte(`"`+s+`"`), &want)
		if ok != (err == nil) || ok && string(read) != want {
			t.Fatalf("read %q as %q, %t; want %q, %v", s, read, ok, want, err)
		}
	})
}
