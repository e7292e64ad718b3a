package ratelimit

import (
	"math/rand/v2"
	"testing"
	"testing/synctest"
	"time"
)

// A model is a cluster that shares one bucket, and whose messages are slow by a random amount.
type model struct {
	random *rand.Rand
	nodes  []*modelNode
	terms  Terms
	used   float64
	at     time.Time
}

type modelNode struct {
	*Ledger
	lease  int // as the bank has it
	due    time.Time
	report *Report
	answer *Statement
}

func newModel(seed uint64, interval time.Duration, burst int) *model {
	m := &model{random: rand.New(rand.NewPCG(seed, 0)), at: time.Now()}
	for range 3 {
		n := &modelNode{Ledger: NewLedger(NewLimiter(interval, burst))}
		m.terms, m.nodes = n.Divide(3), append(m.nodes, n)
		n.Open()
	}
	return m
}

func (m *model) bank(n *modelNode, r Report) *Statement {
	m.used = max(m.used-float64(time.Since(m.at))/float64(m.terms.Interval), 0) + float64(r.Spent)
	m.at, n.lease = time.Now(), 0
	reserved, holders := 0, 0
	for _, other := range m.nodes {
		reserved, holders = reserved+other.lease, holders+min(other.lease, 1)
	}
	free := int(float64(m.terms.Burst-m.terms.Unleased-reserved) - m.used)
	n.lease = max(r.Keep, min(r.Want, free/(holders+2)))
	return &Statement{m.used, n.lease, reserved}
}

// advance moves a node's exchange with the bank on by one step.
func (m *model) advance(n *modelNode) {
	switch {
	case n.answer != nil:
		n.Settle(*n.report, *n.answer)
		n.report, n.answer = nil, nil
	case n.report != nil:
		n.answer = m.bank(n, *n.report)
	case len(n.urgent) > 0:
		if r, ok := n.Report(<-n.urgent); ok {
			n.report = &r
		}
	case time.Now().After(n.due):
		n.due = time.Now().Add(Period)
		for _, r := range n.Reports() {
			n.report = &r
		}
	}
}

// run offers each node up to its number of requests in each millisecond, and counts the admitted.
func (m *model) run(d time.Duration, load ...int) (admitted int) {
	for range d / time.Millisecond {
		for i, n := range m.nodes {
			for range m.random.IntN(load[i] + 1) {
				if n.limiter.Take(0).Allowed {
					admitted++
				}
			}
			if m.random.IntN(3) == 0 {
				m.advance(n)
			}
		}
		time.Sleep(time.Millisecond)
	}
	return admitted
}

func within(t *testing.T, seed uint64, got, low, high int) {
	t.Helper()
	if got < low || got > high {
		t.Fatalf("seed %d: admitted %d, want %d to %d", seed, got, low, high)
	}
}

func TestNodesAdmitTheBurstBetweenThemHoweverTrafficMoves(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for seed := range uint64(100) {
			m, admitted := newModel(seed, time.Hour, 1000), 0
			load := func() int { return []int{0, 0, 1, 10, 300}[m.random.IntN(5)] }
			for range 5 {
				admitted += m.run(time.Duration(m.random.IntN(60))*time.Millisecond, load(), load(), load())
			}
			within(t, seed, admitted+m.run(2*time.Second, 20, 0, 0), 1000, 1050)
		}
	})
}

func TestNodesAdmitTheRateBetweenThem(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for seed := range uint64(10) {
			m := newModel(seed, time.Millisecond, 1000)
			within(t, seed, m.run(5*time.Second, 20, int(seed), int(seed%2)), 5700, 6050)
		}
	})
}

func TestASmallLimitPassesWholeOnOneNode(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := newModel(1, 12*time.Second, 5)
		for i := range 6 {
			expect(t, "allowed", m.nodes[0].limiter.Take(0).Allowed, i < 5)
		}
		m.run(time.Second, 0, 0, 0)
		within(t, 1, m.run(time.Second, 9, 0, 0), 0, 0)
	})
}

func TestANodeAloneLimitsForItselfAndReportsLater(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := newModel(1, time.Hour, 1000)
		n := m.nodes[0]
		n.SetAlone(true)
		for i := range 1001 {
			expect(t, "allowed", n.limiter.Take(0).Allowed, i < 1000)
		}
		time.Sleep(400 * time.Hour)
		n.Prune()
		n.SetAlone(false)
		m.run(time.Second, 0, 0, 0)
		within(t, 1, m.run(2*time.Second, 0, 50, 50), 400, 432)
	})
}

func TestAccountsAreBoundedAndForgotten(t *testing.T) {
	g := NewLedger(NewLimiter(time.Hour, 1000))
	g.Open()
	g.limiter.flood(0, 2*shards*maxAccounts)
	reports := g.Reports()
	expect(t, "accounts", len(reports), shards*maxAccounts)
	for _, r := range reports {
		g.Settle(r, Statement{Used: 1})
	}
	expect(t, "idle accounts", len(g.Reports()), 0)
}

func TestABusyKeyKeepsItsLeaseAndAnIdleOneGivesItBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := newModel(1, time.Hour, 1000)
		n := m.nodes[0]
		take := func(count int) {
			for range count {
				expect(t, "allowed", n.limiter.Take(0).Allowed, true)
			}
		}
		settle := func(r Report) { n.Settle(r, *m.bank(n, r)) }
		take(16)
		urgent, _ := n.Report(<-n.urgent)
		settle(urgent)
		take(1)
		settle(n.Reports()[0]) // the period ends just afterwards
		take(100)              // while the bank is silent
		settle(n.Reports()[0])
		settle(n.Reports()[0])
		expect(t, "an idle node's lease", n.lease, 0)
	})
}
