// Package password checks clients' passwords against their hashes, at a bounded cost.
package password

import (
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"runtime"
	"sync/atomic"
	"time"

	"github.com/maypok86/otter/v2"

	"github.com/awsutils/cwproxy/internal/config/passhash"
)

const (
	rememberFor   = time.Minute
	maxRemembered = 10_000
	maxWaiting    = 256
	maxRunning    = 4
)

// ErrBusy says that too many passwords are waiting to be checked.
var ErrBusy = errors.New("too many passwords are waiting to be checked")

// A Checker bounds the memory and processors that hashing takes, and remembers for a minute which
// passwords were right. It is safe for concurrent use, and a process needs only one.
type Checker struct {
	running chan struct{}
	waiting atomic.Int64
	secret  []byte // keys the marks by which passwords are remembered
	right   *otter.Cache[string, time.Time]
}

// NewChecker returns a checker.
func NewChecker() *Checker {
	return &Checker{
		running: make(chan struct{}, min(max(runtime.GOMAXPROCS(0)/2, 1), maxRunning)),
		secret:  []byte(rand.Text()),
		right:   otter.Must(&otter.Options[string, time.Time]{MaximumSize: maxRemembered}),
	}
}

// Check reports whether hash is that of password. Its error is [ErrBusy] or the context's.
func (c *Checker) Check(ctx context.Context, hash *passhash.Hashed, password string) (bool, error) {
	mac := hmac.New(sha256.New, c.secret)
	mac.Write([]byte(hash.Text() + "\x00" + password))
	mark := string(mac.Sum(nil))
	if c.remembers(mark) {
		return true, nil
	}
	defer c.waiting.Add(-1)
	if c.waiting.Add(1) > maxWaiting {
		return false, ErrBusy
	}
	select {
	case c.running <- struct{}{}:
		defer func() { <-c.running }()
	case <-ctx.Done():
		return false, ctx.Err()
	}
	if c.remembers(mark) { // the caller's other requests were ahead in the queue
		return true, nil
	}
	right := hash.Matches(password)
	if right {
		c.right.Set(mark, time.Now())
	}
	return right, nil
}

func (c *Checker) remembers(mark string) bool {
	at, ok := c.right.GetIfPresent(mark)
	return ok && time.Since(at) < rememberFor
}
