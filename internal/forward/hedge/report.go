package hedge

import (
	"log/slog"
	"time"

	"github.com/awsutils/cwproxy/internal/telemetry/metrics"
	"github.com/awsutils/cwproxy/internal/telemetry/notice"
)

// A reporter logs and counts one route's hedges.
type reporter struct {
	route   string
	delay   time.Duration
	notices *notice.Limiter

	hedges, wins, losses, skips *metrics.Counter
}

func newReporter(opts Options) *reporter {
	counter := func(name, help string) *metrics.Counter {
		return opts.Metrics.Counter(name, help, "app").With(opts.Route)
	}
	return &reporter{
		route: opts.Route, delay: opts.Delay, notices: notice.NewLimiter(opts.Log, time.Second),
		hedges: counter("proxy_hedge_fired_total", "Hedges sent."),
		wins:   counter("proxy_hedge_won_total", "Requests that a hedge answered."),
		losses: counter("proxy_hedge_lost_total", "Hedged requests whose attempts all failed."),
		skips:  counter("proxy_hedge_skipped_total", "Hedges that were due, but could not be sent."),
	}
}

func (r *reporter) fired(backend string) {
	r.hedges.Inc()
	r.log(slog.LevelDebug, "sent a hedge", slog.Duration("delay", r.delay), slog.String("backend", backend))
}

func (r *reporter) skipped(reason string) {
	r.skips.Inc()
	r.log(slog.LevelDebug, "skipped a hedge", slog.String("reason", reason))
}

func (r *reporter) lost(attempts int) {
	r.losses.Inc()
	r.log(slog.LevelWarn, "a request and all its hedges failed", slog.Int("total_attempts", attempts))
}

func (r *reporter) log(level slog.Level, message string, attrs ...slog.Attr) {
	r.notices.Log(level, message, message,
		append(attrs, slog.String("event", "proxy.hedge"), slog.String("app", r.route))...)
}
