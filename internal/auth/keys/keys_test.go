package keys

import (
	"bytes"
	"encoding/hex"
	"testing"
)

// The value comes from another implementation of HKDF. If it changes, all stored state is void.
func TestDerivationNeverChanges(t *testing.T) {
	const want = "2ef2eb578b70a17bf9880bb7c2a2b10ac5207c0c91680e53e979a9eb2d65eff8"
	if got := hex.EncodeToString(New("cluster key").Derive("purpose")); got != want {
		t.Errorf("got %s", got)
	}
}

func TestSealOpensOnlyWithTheSameKeyPurposeAndBinding(t *testing.T) {
	sealer := New("a").Sealer("p")
	sealed := sealer.Seal(nil, []byte("text"), "here")
	if plain, err := New("a").Sealer("p").Open(sealed, "here"); err != nil || string(plain) != "text" {
		t.Errorf("got %q, %v", plain, err)
	}
	if bytes.Equal(sealed, sealer.Seal(nil, []byte("text"), "here")) {
		t.Error("a nonce was used twice")
	}
	for _, c := range [][3]string{{"b", "p", "here"}, {"a", "q", "here"}, {"a", "p", "there"}} {
		if _, err := New(c[0]).Sealer(c[1]).Open(sealed, c[2]); err == nil {
			t.Errorf("%q opened it", c)
		}
	}
	for n := range sealed {
		if _, err := sealer.Open(sealed[:n], "here"); err == nil {
			t.Errorf("its first %d bytes opened", n)
		}
	}
}
