package acme

import (
	"context"
	"crypto/rand"
	"errors"
	"sync"
	"time"

	"github.com/awsutils/cwproxy/internal/store"
)

const (
	leaseTime = time.Minute // how long a dead node keeps a lock
	lockPoll  = time.Second
)

var errLocked = errors.New("another holds the lock")

// locks are leases in the store, which their holder extends for as long as it lives.
type locks struct {
	leases *store.Table[lease]
	mu     sync.Mutex
	held   map[string]hold
}

type lease struct {
	Holder string    `json:"holder"`
	Until  time.Time `json:"until"`
}

type hold struct {
	holder string
	stop   func() // returns once the lease is no longer extended
}

// Lock waits for a lock.
func (l *locks) Lock(ctx context.Context, name string) error {
	holder := rand.Text()
	for {
		err := l.claim(ctx, name, holder)
		if err == nil {
			break
		} else if !errors.Is(err, errLocked) {
			return err
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(lockPoll):
		}
	}
	holding, cancel := context.WithCancel(context.Background())
	var extending sync.WaitGroup
	extending.Go(func() { l.extend(holding, name, holder) })
	l.mu.Lock()
	defer l.mu.Unlock()
	if lapsed, ok := l.held[name]; ok {
		lapsed.stop()
	}
	l.held[name] = hold{holder, func() { cancel(); extending.Wait() }}
	return nil
}

func (l *locks) claim(ctx context.Context, name, holder string) error {
	return l.leases.Update(ctx, name, func(old *lease) (*lease, error) {
		if old != nil && old.Holder != holder {
			return nil, errLocked
		}
		return &lease{Holder: holder, Until: time.Now().Add(leaseTime)}, nil
	})
}

func (l *locks) extend(ctx context.Context, name, holder string) {
	for tick := time.Tick(leaseTime / 4); ; {
		select {
		case <-ctx.Done():
			return
		case <-tick:
			_ = l.claim(ctx, name, holder) // at worst it lapses, and a certificate is ordered twice
		}
	}
}

// Unlock gives up a lock, unless it has lapsed and gone to another.
func (l *locks) Unlock(ctx context.Context, name string) error {
	l.mu.Lock()
	h, ok := l.held[name]
	delete(l.held, name)
	l.mu.Unlock()
	if !ok {
		return nil
	}
	h.stop()
	return l.leases.Update(ctx, name, func(old *lease) (*lease, error) {
		if old != nil && old.Holder != h.holder {
			return old, nil
		}
		return nil, nil
	})
}
