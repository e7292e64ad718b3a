package ctl

import (
	"io"
	"strings"
	"testing"

	"github.com/awsutils/cwproxy/internal/auth/password"
	"github.com/awsutils/cwproxy/internal/config/passhash"
)

func TestHashCommandsReadOneLine(t *testing.T) {
	hash := func(command, input string) (string, int) {
		var out strings.Builder
		code := Main([]string{command}, strings.NewReader(input), &out, io.Discard)
		return strings.TrimSpace(out.String()), code
	}
	if got, _ := hash("hash-key", "abc\r\n"); got != "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad" {
		t.Errorf("hash-key printed %q", got)
	}
	text, _ := hash("hash-password", "abc\n")
	hashed, err := passhash.Parse(text)
	if err != nil {
		t.Fatal(err)
	}
	if right, _ := password.NewChecker().Check(t.Context(), hashed, "abc"); !right {
		t.Error("the hash is not the password's")
	}
	for _, input := range []string{"", "a\nb", strings.Repeat("a", 5000)} {
		if _, code := hash("hash-key", input); code != exitFailure {
			t.Errorf("%.9q: exit code %d", input, code)
		}
	}
}
