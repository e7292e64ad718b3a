package password

import (
	"context"
	"errors"
	"strings"
	"testing"

	"golang.org/x/crypto/bcrypt"

	"github.com/awsutils/cwproxy/internal/config/passhash"
)

func TestOnlyTheRightPasswordMatches(t *testing.T) {
	right := strings.Repeat("p", 72) // the most that bcrypt reads
	old, _ := bcrypt.GenerateFromPassword([]byte(right), bcrypt.MinCost)
	c := NewChecker()
	for _, text := range []string{passhash.Hash(right), string(old), "$2y" + string(old[3:])} {
		hash, err := passhash.Parse(text)
		if err != nil {
			t.Fatal(err)
		}
		for _, given := range []string{right, right + "x", "", right} {
			if got, err := c.Check(t.Context(), hash, given); got != (given == right) || err != nil {
				t.Errorf("%s with %q: %v, %v", text, given, got, err)
			}
		}
	}
}

func TestAFullCheckerStillAdmitsRememberedPasswords(t *testing.T) {
	c := NewChecker()
	hash, _ := passhash.Parse(passhash.Hash("right"))
	_, _ = c.Check(t.Context(), hash, "right")
	for range cap(c.running) {
		c.running <- struct{}{}
	}
	left, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := c.Check(left, hash, "wrong"); !errors.Is(err, context.Canceled) {
		t.Errorf("a caller who left got %v", err)
	}
	c.waiting.Store(maxWaiting)
	if _, err := c.Check(t.Context(), hash, "wrong"); !errors.Is(err, ErrBusy) {
		t.Errorf("a full queue gave %v", err)
	}
	if right, _ := c.Check(t.Context(), hash, "right"); !right {
		t.Error("the right password was not remembered")
	}
}
