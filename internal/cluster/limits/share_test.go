package limits

import (
	"log/slog"
	"testing"
	"time"

	"github.com/awsutils/cwproxy/internal/cluster/redistest"
	"github.com/awsutils/cwproxy/internal/leaktest"
	"github.com/awsutils/cwproxy/internal/policy/ratelimit"
)

func TestMain(m *testing.M) { leaktest.Main(m) }

func newShare(server *redistest.Server, interval time.Duration) (*Share, *ratelimit.Limiter) {
	limiter := ratelimit.NewLimiter(interval, 1000)
	s := New(server.Join(), "test", limiter, slog.New(slog.DiscardHandler))
	s.terms = s.ledger.Divide(3)
	return s, limiter
}

func TestTheScriptLeasesOnlyWhatIsFree(t *testing.T) {
	for name, server := range map[string]*redistest.Server{
		"single": redistest.Start(t), "cluster": redistest.StartCluster(t)[0],
	} {
		a, _ := newShare(server, 1000*time.Hour)
		b, _ := newShare(server, 1000*time.Hour)
		for i, step := range []struct {
			from                  *Share
			report                ratelimit.Report
			used, lease, reserved int
		}{
			{a, ratelimit.Report{Spent: 4, Used: 84, Want: 999}, 84, 450, 0}, // Redis has no record
			{b, ratelimit.Report{Spent: 150, Used: 999, Want: 999}, 234, 100, 450},
			{a, ratelimit.Report{}, 234, 0, 100},
			{b, ratelimit.Report{Spent: 760, Keep: 3, Want: 999}, 994, 3, 0},
			{b, ratelimit.Report{Spent: 5000, Want: 999}, 2000, 0, 0},
		} {
			s := step.from
			got, err := statement(s.bank.send(t.Context(), s.node.Redis(), s.terms, []ratelimit.Report{step.report})[0])
			if err != nil || int(got.Used+0.5) != step.used || got.Lease != step.lease || got.Reserved != step.reserved {
				t.Errorf("%s, step %d: got %+v, %v; want %+v", name, i, got, err, step)
			}
		}
		if life := a.node.Redis().PTTL(t.Context(), a.bank.key(0)).Val(); life <= 0 {
			t.Errorf("%s: the key's time to live is %v", name, life)
		}
	}
}

func TestClosingReportsWhatWasSpent(t *testing.T) {
	server := redistest.Start(t)
	first, limiter := newShare(server, time.Hour)
	first.Start()
	limiter.Take(7)
	first.Close()

	second, limiter := newShare(server, time.Hour)
	second.ledger.Open()
	limiter.Take(7)
	second.settleAll()
	if left := limiter.Take(7).Remaining; left != 997 {
		t.Errorf("%d tokens remain, want 997", left)
	}
}
