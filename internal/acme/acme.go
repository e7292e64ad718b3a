// Package acme gets certificates from an authority, renews them, and answers its challenges, through
// certmagic. Accounts, certificates, challenges and locks are in the store, so that a cluster orders
// each certificate once and any node can answer for it.
package acme

import (
	"context"
	"errors"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/caddyserver/certmagic"

	"github.com/awsutils/cwproxy/internal/telemetry/metrics"
)

const (
	loadTimeout = 5 * time.Second  // for the stored certificates, which a start or reload waits for
	storePause  = 10 * time.Second // after a failure that certmagic does not retry itself
)

// Listeners are the proxy's own, at which challenges arrive. HTTP is zero if there is none.
type Listeners struct{ HTTP, TLS netip.AddrPort }

// A Keeper keeps the certificates of the current [Plan]. It does nothing until it has one, and
// orders nothing until it is open.
type Keeper struct {
	log     *slog.Logger
	results *metrics.Counter
	current atomic.Pointer[state] // nil without a plan

	mu        sync.Mutex // guards changes of current, and the fields below
	listeners *Listeners // nil until open
	orders    map[string]context.CancelFunc
	ordering  sync.WaitGroup
}

// state is a plan at work. It does not change.
type state struct {
	*Plan
	cache *certmagic.Cache // outlives the plan, so that a reload takes no certificate away
	magic *certmagic.Config
	open  bool
}

// NewKeeper returns a keeper without a plan.
func NewKeeper(log *slog.Logger, registry *metrics.Registry) *Keeper {
	return &Keeper{
		log: log, orders: map[string]context.CancelFunc{},
		results: registry.Counter("proxy_acme_orders_total", "Attempts to get a certificate.", "kind", "result"),
	}
}

// report takes certmagic's events.
func (k *Keeper) report(ctx context.Context, event string, data map[string]any) error {
	kind, renewal := "first", data["renewal"] == true
	if renewal {
		kind = "renewal"
	}
	switch {
	case event == "cert_obtained":
		k.results.With(kind, "success").Inc()
		k.log.Info("certificate issued", "event", "acme.issued", "host", data["identifier"], "renewal", renewal)
	case event == "cert_failed" && ctx.Err() == nil: // and not given up for a reload
		k.results.With(kind, "failure").Inc()
	}
	return nil
}

// Use replaces the plan, and loads the stored certificates of new hosts. nil ends all work.
func (k *Keeper) Use(plan *Plan) {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.use(plan)
}

// Open lets orders begin, now that challenges can arrive.
func (k *Keeper) Open(listeners Listeners) {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.listeners = &listeners
	if s := k.current.Load(); s != nil {
		k.use(s.Plan)
	}
}

// Close ends all work, and waits for first orders to give up their locks.
func (k *Keeper) Close() {
	k.Use(nil)
	k.ordering.Wait()
}

func (k *Keeper) use(plan *Plan) {
	old := k.current.Load()
	for host, cancel := range k.orders {
		if plan == nil || plan.identity != old.identity || !plan.has(host) {
			cancel()
			delete(k.orders, host)
		}
	}
	if plan == nil {
		if k.current.Store(nil); old != nil {
			old.cache.Stop()
		}
		return
	}
	s := &state{Plan: plan, open: k.listeners != nil}
	if old == nil || old.settings.CheckInterval != plan.settings.CheckInterval {
		s.cache = k.newCache(plan.settings.CheckInterval)
	} else {
		s.cache = old.cache
	}
	s.magic = plan.configure(s.cache, k.listeners, k.log)
	s.magic.OnEvent = k.report
	s.loadStored()
	k.current.Store(s)
	if old != nil {
		old.retire(s)
	}
	for _, host := range plan.hosts {
		if s.open && k.orders[host] == nil {
			ctx, cancel := context.WithCancel(context.Background())
			k.orders[host] = cancel
			k.ordering.Go(func() { k.order(ctx, s, host) })
		}
	}
}

// newCache starts a cache, which renews what it holds.
func (k *Keeper) newCache(interval time.Duration) *certmagic.Cache {
	return certmagic.NewCache(certmagic.CacheOptions{
		RenewCheckInterval: interval, Logger: libraryLog(k.log),
		GetConfigForCert: func(certmagic.Certificate) (*certmagic.Config, error) {
			if s := k.current.Load(); s != nil && s.open {
				return s.magic, nil
			}
			return nil, errors.New("the proxy is not listening")
		},
	})
}

func (s *state) loadStored() {
	ctx, cancel := context.WithTimeout(context.Background(), loadTimeout)
	defer cancel()
	for _, host := range s.hosts {
		if len(s.cache.AllMatchingCertificates(host)) == 0 {
			_, _ = s.magic.CacheManagedCertificate(ctx, host) // its order tries again, and reports
		}
	}
}

// retire stops renewing what next has no use for.
func (s *state) retire(next *state) {
	if s.cache != next.cache {
		s.cache.Stop()
		return
	}
	for _, host := range s.hosts {
		if !next.has(host) {
			s.cache.RemoveManaged([]certmagic.SubjectIssuer{{Subject: host}})
		}
	}
}

// order puts a good certificate for host in the cache, however long that takes.
func (k *Keeper) order(ctx context.Context, s *state, host string) {
	for {
		err := s.obtain(ctx, host)
		if err == nil || ctx.Err() != nil {
			return
		}
		k.log.Error("cannot get a certificate; trying again", "event", "acme.error", "host", host, "error", err)
		pause := storePause
		if _, final := errors.AsType[certmagic.ErrNoRetry](err); final {
			pause = time.Hour // the authority refused, and limits how often it is asked
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
	}
}

func (s *state) obtain(ctx context.Context, host string) error {
	// Despite their names these calls block: Async means that they retry, and never prompt.
	if err := s.magic.ObtainCertAsync(ctx, host); err != nil { // orders nothing if one is stored
		return err
	}
	cert, err := s.adopt(ctx, host)
	if err != nil || !cert.NeedsRenewal(s.magic) {
		return err
	}
	if err := s.magic.RenewCertAsync(ctx, host, false); err != nil {
		return err
	}
	_, err = s.adopt(ctx, host)
	return err
}

// adopt caches the stored certificate in place of any other, such as a former authority's.
func (s *state) adopt(ctx context.Context, host string) (certmagic.Certificate, error) {
	others := s.cache.AllMatchingCertificates(host)
	cert, err := s.magic.CacheManagedCertificate(ctx, host)
	if err != nil {
		return cert, err
	}
	for _, other := range others {
		if other.Hash() != cert.Hash() && slices.Contains(other.Names, host) {
			s.cache.Remove([]string{other.Hash()})
		}
	}
	return cert, nil
}
