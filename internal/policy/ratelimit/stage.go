package ratelimit

import (
	"errors"
	"log/slog"
	"net/http"
	"strconv"
	"time"

	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/reply"
	"github.com/awsutils/cwproxy/internal/telemetry/metrics"
	"github.com/awsutils/cwproxy/internal/telemetry/notice"
)

// Exceeded is the cause of a refusal.
const Exceeded exchange.Cause = "rate_limited"

var errCrowded = errors.New("the limiter has no room for another key")

// A KeyFunc picks the bucket that pays for an exchange.
type KeyFunc func(*exchange.Exchange) Key

// ByRoute has all callers share one bucket.
func ByRoute(*exchange.Exchange) Key { return 0 }

// ByAddress gives each client address a bucket.
func ByAddress(x *exchange.Exchange) Key { return AddressKey(x.Client) }

// ByCaller gives each verified caller a bucket, and counts the others by address.
func ByCaller(x *exchange.Exchange) Key {
	if name := caller(x); name != "" {
		return NameKey(name)
	}
	return ByAddress(x)
}

func caller(x *exchange.Exchange) string {
	if x.Identity == nil || x.Identity.Method == "anonymous" {
		return ""
	}
	return x.Identity.User
}

// Options describe a stage.
type Options struct {
	Limiter *Limiter
	Key     KeyFunc
	// Allowed and Denied count requests, and CallerDenied the denied ones of verified callers.
	Allowed, Denied, CallerDenied *metrics.Counter
	// Log should name the limit's owner.
	Log *slog.Logger
}

// New returns a stage that takes a token for each request, and answers 429 if there is none.
func New(opts Options) exchange.Stage {
	return func(next http.Handler) http.Handler {
		return &stage{opts, strconv.Itoa(opts.Limiter.burst), notice.NewLimiter(opts.Log, time.Second), next}
	}
}

type stage struct {
	Options
	limit   string
	notices *notice.Limiter
	next    http.Handler
}

func (s *stage) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	x := exchange.Of(r)
	verdict := s.Limiter.Take(s.Key(x))
	x.Response.Edit(newStanding(s.limit, verdict, x.Start))
	if !verdict.Allowed {
		s.refuse(w, r, verdict)
		return
	}
	s.Allowed.Inc()
	s.next.ServeHTTP(w, r)
}

func (s *stage) refuse(w http.ResponseWriter, r *http.Request, verdict Verdict) {
	x, wait := exchange.Of(r), secondsUp(verdict.RetryAfter)
	s.Denied.Inc()
	if caller(x) != "" {
		s.CallerDenied.Inc()
	}
	failure := exchange.Refusal(http.StatusTooManyRequests, Exceeded, nil)
	if verdict.Crowded {
		failure.Err = errCrowded
		s.notices.Log(slog.LevelWarn, "full", "rate limiter is full, so new clients are refused",
			slog.String("event", "loadbalancer.rate_limit_full"))
	} else {
		s.notices.Log(slog.LevelDebug, "exceeded", "rate limit exceeded",
			slog.String("event", "loadbalancer.rate_limit"), slog.String("user_id", caller(x)),
			slog.Int("limit", s.Limiter.burst), slog.Int("current_count", s.Limiter.burst),
			slog.Int("cost", 1), slog.Int64("retry_after", wait))
	}
	w.Header().Set("Retry-After", strconv.FormatInt(wait, 10))
	reply.Fail(w, r, failure)
}

// A standing holds the values of the X-RateLimit headers. They are set as the response leaves, so
// that no cache stores one caller's and serves them to another.
type standing [3]string

func newStanding(limit string, verdict Verdict, now time.Time) *standing {
	var room [40]byte
	digits := strconv.AppendInt(room[:0], int64(verdict.Remaining), 10)
	cut := len(digits)
	reset := now.Unix() + secondsUp(time.Duration(now.Nanosecond())+verdict.Reset)
	both := string(strconv.AppendInt(digits, reset, 10))
	return &standing{limit, both[:cut], both[cut:]}
}

// EditHeader implements [exchange.HeaderEditor].
func (s *standing) EditHeader(_ *exchange.Exchange, _ int, header http.Header) {
	header["X-Ratelimit-Limit"] = s[0:1:1]
	header["X-Ratelimit-Remaining"] = s[1:2:2]
	header["X-Ratelimit-Reset"] = s[2:3:3]
}

func secondsUp(d time.Duration) int64 { return int64((d + time.Second - 1) / time.Second) }
