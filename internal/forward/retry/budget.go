package retry

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/awsutils/cwproxy/internal/config"
)

// windowSteps is the number of steps in which a budget's window slides.
const windowSteps = 10

// A Budget bounds retries to a share of the recent requests. A nil one allows them all.
type Budget struct {
	cfg    config.RetryBudget
	origin time.Time

	mu    sync.Mutex   // taken for a retry and for a step, but not for a request
	step  atomic.Int64 // the current one, counted from origin
	steps [windowSteps]struct {
		requests atomic.Int64
		retries  int64
	}
}

// NewBudget returns a budget that nothing has been taken from.
func NewBudget(cfg config.RetryBudget) *Budget { return &Budget{cfg: cfg, origin: time.Now()} }

// deposit counts a request.
func (b *Budget) deposit(now time.Time) {
	if b == nil {
		return
	}
	if step := b.stepAt(now); step > b.step.Load() {
		b.mu.Lock()
		b.slide(step)
		b.mu.Unlock()
	}
	b.steps[b.step.Load()%windowSteps].requests.Add(1)
}

// withdraw counts a retry, if there is room for one.
func (b *Budget) withdraw(now time.Time) bool {
	if b == nil {
		return true
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.slide(b.stepAt(now))
	var requests, retries int64
	for i := range b.steps {
		requests += b.steps[i].requests.Load()
		retries += b.steps[i].retries
	}
	if retries >= max(int64(b.cfg.BudgetMinRetries), int64(b.cfg.BudgetRatio*float64(requests))) {
		return false
	}
	b.steps[b.step.Load()%windowSteps].retries++
	return true
}

func (b *Budget) stepAt(now time.Time) int64 {
	return int64(now.Sub(b.origin) / (b.cfg.BudgetWindow / windowSteps))
}

// slide moves the window up to a step, and forgets what it leaves behind. The caller holds mu.
func (b *Budget) slide(to int64) {
	for step := max(b.step.Load(), to-windowSteps) + 1; step <= to; step++ {
		b.steps[step%windowSteps].requests.Store(0)
		b.steps[step%windowSteps].retries = 0
		b.step.Store(step)
	}
}
