package config

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Retry says when a request is sent again.
type Retry struct {
	// Enabled turns retries on.
	Enabled bool `toml:"enabled"`
	// Attempts counts the first attempt too.
	Attempts int `toml:"max_attempts" default:"3" min:"1"`
	// On holds what causes a retry: "5xx", a status, a range such as "502-504", "retriable-4xx"
	// (which is 429), "connect-failure" or "reset".
	On []string `toml:"retry_on" default:"5xx,connect-failure,reset" kind:"retry_on"`
	// Methods may be retried.
	Methods []string `toml:"retriable_methods" default:"GET,HEAD,OPTIONS,PUT,DELETE" kind:"method"`
	// InitialBackoff is the wait before the first retry.
	InitialBackoff time.Duration `toml:"backoff_base" default:"50ms"`
	// MaxBackoff is the longest wait before a retry.
	MaxBackoff time.Duration `toml:"backoff_max" default:"1s"`
	// Multiplier is the growth of the wait from one retry to the next.
	Multiplier float64 `toml:"backoff_multiplier" default:"2" min:"1"`
	// Jitter waits a random share of each backoff, so that clients do not come back together.
	Jitter bool `toml:"backoff_jitter" default:"true"`
	// BodyBufferBytes is the largest request body kept for a retry.
	BodyBufferBytes int64 `toml:"max_body_size" default:"1MB" kind:"buffer"`
	// FreshConnection closes a connection that has brought a 5xx listed in retry_on.
	FreshConnection bool `toml:"fresh_connection" default:"true"`
	// AttemptsHeader tells the client the number of attempts, in X-Hexon-Attempts.
	AttemptsHeader bool `toml:"attempts_header" default:"true"`

	RetryBudget

	// The rest follows from the above.

	// MaxAttempts is Attempts, or at most 1 if retries are off.
	MaxAttempts int
	// Statuses are the answers that cause a retry.
	Statuses []StatusRange
	// OnConnectFailure retries a connection that could not be made, and OnReset one that broke or
	// brought no valid answer. OnTransportErrors is either of them. None covers a timeout.
	OnConnectFailure, OnReset, OnTransportErrors bool
}

// A RetryBudget keeps retries from multiplying the load on backends that are failing.
type RetryBudget struct {
	// Budgeted, if false, lets every request use all of its attempts.
	Budgeted bool `toml:"budget" default:"true"`
	// BudgetRatio is the most retries for each request in the window.
	BudgetRatio float64 `toml:"budget_ratio" default:"0.1" min:"0" max:"1"`
	// BudgetWindow is the time over which requests and retries are counted.
	BudgetWindow time.Duration `toml:"budget_window" default:"10s"`
	// BudgetMinRetries is how many retries a window allows, however few its requests.
	BudgetMinRetries int `toml:"budget_min_retries" default:"3" min:"0"`
}

func (b *RetryBudget) check(c *checker) {
	if b.BudgetWindow < time.Millisecond {
		c.fail(&b.BudgetWindow, "want at least 1ms; to have no budget, set %q", "budget = false")
	}
}

// The causes of a retry, besides statuses.
const (
	retryOnConnect = "connect-failure"
	retryOnReset   = "reset"
	retryOn429     = "retriable-4xx"
)

func parseRetryCause(text string) (string, error) {
	text = strings.ToLower(text)
	_, err := parseStatusRange(text)
	if err != nil && text != retryOnConnect && text != retryOnReset && text != retryOn429 {
		return "", errors.New(`want "5xx", a status, a range such as "502-504", "retriable-4xx", ` +
			`"connect-failure" or "reset"`)
	}
	return text, nil
}

func (r *Retry) check(c *checker) {
	if r.MaxBackoff < r.InitialBackoff {
		c.fail(&r.InitialBackoff, "want at most backoff_max, which is %v", r.MaxBackoff)
	}
	if c.given(r) && !c.given(&r.Enabled) {
		c.warn(r, "retries stay off until you add %q", "enabled = true")
	}
	r.derive()
}

func (r *Retry) derive() {
	r.OnConnectFailure = r.Enabled && slices.Contains(r.On, retryOnConnect)
	r.OnReset = r.Enabled && slices.Contains(r.On, retryOnReset)
	r.OnTransportErrors = r.OnConnectFailure || r.OnReset
	if r.MaxAttempts, r.Statuses = 1, nil; !r.Enabled {
		return
	}
	r.MaxAttempts = r.Attempts
	for _, cause := range r.On {
		switch cause {
		case retryOnConnect, retryOnReset:
		case retryOn429:
			r.Statuses = append(r.Statuses, StatusRange{http.StatusTooManyRequests, http.StatusTooManyRequests})
		default:
			if statuses, err := parseStatusRange(cause); err == nil {
				r.Statuses = append(r.Statuses, statuses)
			}
		}
	}
}

// spell is the reverse of derive, for the variables, which set the derived fields. What they
// have no word for is off.
func (r *Retry) spell() {
	r.Enabled, r.Attempts, r.On = true, r.MaxAttempts, nil
	r.Jitter, r.Budgeted, r.FreshConnection, r.AttemptsHeader = false, false, false, false
	r.OnConnectFailure, r.OnReset = r.OnTransportErrors, r.OnTransportErrors
	for _, statuses := range r.Statuses {
		r.On = append(r.On, statuses.String())
	}
	if r.OnTransportErrors {
		r.On = append(r.On, retryOnConnect, retryOnReset)
	}
}

// A StatusRange is the HTTP statuses from First to Last, both included.
type StatusRange struct{ First, Last int }

// Contains reports whether status lies in the range.
func (r StatusRange) Contains(status int) bool { return r.First <= status && status <= r.Last }

// String returns the range as it is written in a setting: 500, or 502-504.
func (r StatusRange) String() string {
	if r.First == r.Last {
		return strconv.Itoa(r.First)
	}
	return fmt.Sprintf("%d-%d", r.First, r.Last)
}
