package ratelimit

import (
	"sync/atomic"
	"time"
)

// Period is how often a [Ledger]'s owner should settle all of its accounts.
const Period = 250 * time.Millisecond

const (
	// All nodes together may overdraw a bucket by one part in overdraftParts, but each by at least
	// minOverdraft, so that a few requests at once pass however small the limit is.
	overdraftParts = 20
	minOverdraft   = 16
	// A node asks for leaseFactor times what it has spent in this Period, and reports early once it has
	// spent one part in hurryParts of what it may. So leases double until one outlasts a Period.
	leaseFactor = 8
	hurryParts  = 4
	// maxAccounts is for each shard. Further keys are limited by their local buckets alone.
	maxAccounts = 2048
	maxUrgent   = 1024
	// maxOwed keeps a debt far from overflow.
	maxOwed = 50 * 365 * 24 * time.Hour
)

// A Ledger makes a [Limiter]'s buckets copies of buckets that a bank keeps for several nodes.
//
// Between two reports on a key, a node spends at most its lease, which the bank has set aside for
// it, and an overdraft, which nobody has. So no request waits for the bank, and however fast they
// come, the nodes exceed a limit by at most their overdrafts, which the bucket then owes.
//
// One goroutine at a time makes reports, and answers each with Settle or Lost before the next.
type Ledger struct {
	limiter   *Limiter
	overdraft atomic.Int64
	alone     atomic.Bool
	urgent    chan Key
	accounts  [shards]map[Key]*account // each under the lock of the limiter's shard
}

// An account is what a node knows of a key that is in use, beyond its bucket.
type account struct {
	spent    int  // since the bank last answered
	reported int  // so far in this period
	lease    int  // set aside for this node at that answer
	reserved int  // set aside for the others
	asked    bool // for a token, since the last report
	hurried  bool // is in the urgent queue, or being reported
	stale    bool // has spent while alone
}

// A Report tells the bank what a node has done with a key.
type Report struct {
	Key   Key
	Spent int
	// The node's new lease must be at least Keep, which it may be spending, and at most Want.
	Keep, Want int
	// Used is what the node's own bucket lacks, for a bank that has lost its record.
	Used float64
}

// A Statement is the bank's answer to a [Report].
type Statement struct {
	// Used is how many tokens the bucket lacks. Leases are not among them.
	Used float64
	// Lease is set aside for this node, and Reserved for the others.
	Lease, Reserved int
}

// Terms describe a shared bucket to the bank.
type Terms struct {
	Interval time.Duration
	Burst    int
	// Unleased tokens are never set aside, so that the last ones go to whichever node needs them.
	Unleased int
	// MaxDebt bounds what the bucket may lack beyond its burst.
	MaxDebt int
}

// NewLedger returns a ledger for l, which has no effect until it is opened.
func NewLedger(l *Limiter) *Ledger {
	g := &Ledger{limiter: l, urgent: make(chan Key, maxUrgent)}
	for i := range g.accounts {
		g.accounts[i] = map[Key]*account{}
	}
	g.Divide(1)
	// The bucket of all callers is looked up before any of them comes.
	g.accounts[locate(l.seed, 0).shard()][0] = &account{asked: true}
	return g
}

// Open binds the limiter by the ledger.
func (g *Ledger) Open() { g.limiter.ledger.Store(g) }

// Close frees the limiter, unless another ledger has been opened for it.
func (g *Ledger) Close() { g.limiter.ledger.CompareAndSwap(g, nil) }

// Divide says how many nodes share the limit, and returns the terms that follow from it.
func (g *Ledger) Divide(nodes int) Terms {
	l, nodes := g.limiter, max(nodes, 1)
	overdraft := min(max(l.burst/overdraftParts/nodes, minOverdraft), l.burst)
	g.overdraft.Store(int64(overdraft))
	return Terms{l.interval, l.burst, overdraft, max(l.burst, overdraft*nodes)}
}

// SetAlone says whether the bank is out of reach. While it is, only the local buckets limit.
func (g *Ledger) SetAlone(alone bool) { g.alone.Store(alone) }

// Urgent yields the keys whose report should not wait for the end of the period.
func (g *Ledger) Urgent() <-chan Key { return g.urgent }

// spend reports whether this node may take one of the tokens in key's bucket, and if so books it.
// The caller holds the shard's lock.
func (g *Ledger) spend(key Key, at position, tokens int) bool {
	accounts := g.accounts[at.shard()]
	a := accounts[key]
	if a == nil {
		if len(accounts) >= maxAccounts {
			return true
		}
		a = new(account)
		accounts[key] = a
	}
	a.asked = true
	if g.alone.Load() {
		a.spent, a.stale = max(a.spent, min(a.spent+1, g.limiter.burst)), true
		return true
	}
	credit := a.lease + int(g.overdraft.Load())
	if a.spent >= a.lease && tokens <= a.reserved {
		return false
	}
	allowed := a.spent < credit
	if allowed {
		a.spent++
	}
	if !a.hurried && a.spent >= min(credit, tokens)/hurryParts {
		select {
		case g.urgent <- key:
			a.hurried = true
		default:
		}
	}
	return allowed
}

// Reports returns a report on every key in use, and forgets the others.
func (g *Ledger) Reports() []Report {
	var reports []Report
	g.sweep(func(key Key, a *account) bool {
		if !a.asked && a.spent == 0 && a.lease == 0 {
			return false
		}
		reports = append(reports, g.report(key, a))
		a.reported = 0
		return true
	})
	return reports
}

// Prune takes the place of Reports while the node is alone. It forgets keys that owe nothing.
func (g *Ledger) Prune() {
	g.sweep(func(key Key, a *account) bool {
		return g.used(key) > 0 || key == 0 && a.asked
	})
}

func (g *Ledger) sweep(keep func(Key, *account) bool) {
	for i, accounts := range g.accounts {
		s := &g.limiter.shards[i]
		s.mu.Lock()
		for key, a := range accounts {
			if !keep(key, a) {
				delete(accounts, key)
			}
		}
		s.mu.Unlock()
	}
}

// Report returns a report on one key, unless that has been forgotten.
func (g *Ledger) Report(key Key) (r Report, ok bool) {
	g.with(key, func(a *account) { r, ok = g.report(key, a), true })
	return r, ok
}

func (g *Ledger) report(key Key, a *account) Report {
	r := Report{Key: key, Used: g.used(key)}
	if a.stale { // time has already repaid the rest, and the lease has lapsed
		*a = account{spent: min(a.spent, int(r.Used+0.5))}
	}
	r.Spent = a.spent
	// A report that closely follows another has little to tell, which is no reason to give up a lease.
	if a.reported += a.spent; a.reported >= int(g.overdraft.Load())/hurryParts {
		r.Want = min(a.reported, g.limiter.burst/leaseFactor) * leaseFactor
	}
	r.Keep = min(max(a.lease-a.spent, 0), r.Want)
	a.lease, a.asked, a.hurried = min(a.lease, a.spent+r.Keep), false, true
	return r
}

// Settle takes the bank's answer to r.
func (g *Ledger) Settle(r Report, answer Statement) {
	l := g.limiter
	g.with(r.Key, func(a *account) {
		a.spent -= r.Spent
		a.lease, a.reserved, a.hurried = answer.Lease, answer.Reserved, false
		at, now := locate(l.seed, r.Key), time.Since(l.epoch)
		if b, _, _ := l.claim(&l.shards[at.shard()], r.Key, at, now); b != nil {
			owed := min((answer.Used+float64(a.spent))*float64(l.interval), float64(maxOwed))
			*b = bucket{r.Key, now + max(time.Duration(owed), 1)}
		}
	})
}

// Lost says that r got no answer. The bank may have taken it, so its tokens are not reported again.
func (g *Ledger) Lost(r Report) {
	g.with(r.Key, func(a *account) { *a = account{spent: a.spent - r.Spent, asked: true, stale: true} })
}

// with calls f under the lock of key's shard, if key has an account.
func (g *Ledger) with(key Key, f func(*account)) {
	i := locate(g.limiter.seed, key).shard()
	s := &g.limiter.shards[i]
	s.mu.Lock()
	defer s.mu.Unlock()
	if a := g.accounts[i][key]; a != nil {
		f(a)
	}
}

// used returns how many tokens key's local bucket lacks. The caller holds the shard's lock.
func (g *Ledger) used(key Key) float64 {
	l := g.limiter
	at := locate(l.seed, key)
	_, owed, _ := l.claim(&l.shards[at.shard()], key, at, time.Since(l.epoch))
	return float64(owed) / float64(l.interval)
}
