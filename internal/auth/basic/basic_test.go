package basic

import (
	"context"
	"net/http"
	"testing"

	"github.com/awsutils/cwproxy/internal/auth"
	"github.com/awsutils/cwproxy/internal/auth/password"
	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/config/passhash"
	"github.com/awsutils/cwproxy/internal/exchange"
)

func TestAnUnknownNameIsHashedEvenWithARememberedPassword(t *testing.T) {
	users := []config.BasicUser{{Name: "ops", PasswordHash: passhash.Hash("pw")}}
	m, err := New(config.BasicAuth{Users: users}, password.NewChecker())
	if err != nil {
		t.Fatal(err)
	}
	ctx, leave := context.WithCancel(t.Context())
	x, r := &exchange.Exchange{Context: ctx}, &http.Request{Header: http.Header{}}
	r.SetBasicAuth("ops", "pw")
	if _, denial := m.Authenticate(x, r); denial != nil {
		t.Fatal(denial.Failure)
	}
	// Only a check that queues to be hashed can notice that its client has left, as every other does.
	leave()
	r.SetBasicAuth("nobody", "pw")
	for range 64 {
		if _, denial := m.Authenticate(x, r); denial.Reason == auth.Undecided {
			return
		}
	}
	t.Error("the unknown name was refused from memory, and so sooner than a known one")
}
