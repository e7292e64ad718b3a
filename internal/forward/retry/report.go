package retry

import (
	"log/slog"
	"strconv"
	"time"

	"github.com/awsutils/cwproxy/internal/telemetry/metrics"
	"github.com/awsutils/cwproxy/internal/telemetry/notice"
)

// A reporter logs and counts one route's retries.
type reporter struct {
	route, pool string
	notices     *notice.Limiter

	attempts, successes, refusals, failures *metrics.Counter
}

func newReporter(opts Options) *reporter {
	counter := func(name, help string) *metrics.Counter {
		return opts.Metrics.Counter(name, help, "app").With(opts.Route)
	}
	return &reporter{
		route: opts.Route, pool: opts.Pool, notices: notice.NewLimiter(opts.Log, time.Second),
		attempts: opts.Metrics.Counter("proxy_retry_attempts_total",
			"Retries, by the number of the attempt.", "app", "attempt"),
		successes: counter("proxy_retry_success_total", "Requests that a retry saved."),
		refusals:  counter("proxy_retry_budget_exceeded", "Retries that the budget did not allow."),
		failures:  counter("proxy_retry_exhausted", "Requests that failed in every attempt."),
	}
}

func (r *reporter) retrying(attempt int, failedBackend string) {
	r.attempts.With(r.route, strconv.Itoa(attempt)).Inc()
	r.log(slog.LevelInfo, "retrying a request",
		slog.Int("attempt", attempt), slog.String("backend", failedBackend))
}

func (r *reporter) succeeded(attempt int) {
	r.successes.Inc()
	r.log(slog.LevelDebug, "a retry succeeded", slog.Int("attempt", attempt))
}

func (r *reporter) overBudget() {
	r.refusals.Inc()
	r.log(slog.LevelWarn, "the retry budget is spent", slog.String("pool_id", r.pool))
}

func (r *reporter) exhausted(attempts int) {
	r.failures.Inc()
	r.log(slog.LevelWarn, "every attempt failed", slog.Int("max_attempts", attempts))
}

func (r *reporter) log(level slog.Level, message string, attrs ...slog.Attr) {
	r.notices.Log(level, message, message,
		append(attrs, slog.String("event", "proxy.retry"), slog.String("app", r.route))...)
}
