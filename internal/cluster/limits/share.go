// Package limits makes a rate limit hold for a whole cluster. It carries the reports of a
// [ratelimit.Ledger] to Redis and the answers back, away from any request.
package limits

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/awsutils/cwproxy/internal/cluster"
	"github.com/awsutils/cwproxy/internal/policy/ratelimit"
	"github.com/awsutils/cwproxy/internal/telemetry/notice"
)

const (
	// patience is how long a node waits for an answer before it limits for itself. It is well under
	// the two seconds of traffic that a lease holds.
	patience = 500 * time.Millisecond
	timeout  = 2 * time.Second
	maxBatch = 256
)

// A Share ties one limiter to those of the same name on the other nodes.
type Share struct {
	node    *cluster.Node
	ledger  *ratelimit.Ledger
	bank    bank
	terms   ratelimit.Terms
	notices *notice.Limiter
	stop    chan struct{}
	running sync.WaitGroup
}

// New returns a share that does nothing until it is started. Limiters of one name must have the
// same rate and burst.
func New(node *cluster.Node, name string, limiter *ratelimit.Limiter, log *slog.Logger) *Share {
	return &Share{
		node: node, ledger: ratelimit.NewLedger(limiter),
		bank:    bank{node.Key("limit"), name, node.ID(), redis.NewScript(settleSource)},
		notices: notice.NewLimiter(log, time.Minute), stop: make(chan struct{}),
	}
}

// Start begins the sharing.
func (s *Share) Start() {
	s.ledger.Open()
	s.running.Go(s.run)
}

// Close ends the sharing, after a last report so that a restart forgets nothing.
func (s *Share) Close() {
	s.ledger.Close()
	close(s.stop)
	s.running.Wait()
}

func (s *Share) run() {
	ticker := time.NewTicker(ratelimit.Period)
	defer ticker.Stop()
	s.settleAll()
	for {
		select {
		case key := <-s.ledger.Urgent():
			s.settle(s.urgent(key))
		case <-ticker.C:
			s.settleAll()
		case <-s.stop:
			s.settleAll()
			return
		}
	}
}

func (s *Share) settleAll() {
	s.terms = s.ledger.Divide(s.node.Nodes())
	if !s.node.Online() {
		s.ledger.SetAlone(true)
		s.ledger.Prune()
		return
	}
	if s.settle(s.ledger.Reports()) {
		s.ledger.SetAlone(false)
	}
}

// urgent returns reports on first and on the keys that wait behind it.
func (s *Share) urgent(first ratelimit.Key) []ratelimit.Report {
	keys := []ratelimit.Key{first}
	for queue := s.ledger.Urgent(); len(queue) > 0 && len(keys) < maxBatch; {
		keys = append(keys, <-queue)
	}
	slices.Sort(keys)
	var reports []ratelimit.Report
	for _, key := range slices.Compact(keys) {
		if r, ok := s.ledger.Report(key); ok {
			reports = append(reports, r)
		}
	}
	return reports
}

// settle reports whether Redis answered every report. It sends no more after a failure.
func (s *Share) settle(reports []ratelimit.Report) bool {
	ok := true
	for batch := range slices.Chunk(reports, maxBatch) {
		if ok {
			ok = s.settleBatch(batch)
			continue
		}
		for _, r := range batch {
			s.ledger.Lost(r)
		}
	}
	return ok
}

func (s *Share) settleBatch(reports []ratelimit.Report) (ok bool) {
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	defer time.AfterFunc(patience, func() { s.ledger.SetAlone(true) }).Stop()

	var failure error
	for i, answer := range s.bank.send(ctx, s.node.Redis(), s.terms, reports) {
		if got, err := statement(answer); err != nil {
			failure = err
			s.ledger.Lost(reports[i])
		} else {
			s.ledger.Settle(reports[i], got)
		}
	}
	if failure != nil {
		s.ledger.SetAlone(true)
		s.notices.Log(slog.LevelWarn, "alone", "cannot share a rate limit, so this node counts for itself",
			slog.String("event", "loadbalancer.rate_limit_local"), slog.Any("error", failure))
	}
	return failure == nil
}
