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
	// BodyBufferBytes is the largest request body kept for a retry.
	BodyBufferBytes int64 `toml:"max_body_size" default:"1MB" kind:"buffer"`

	// The rest follows from the above.

	// MaxAttempts is Attempts, or at most 1 if retries are off.
	MaxAttempts int
	// Statuses are the answers that cause a retry.
	Statuses []StatusRange
	// OnTransportErrors also retries failed and broken connections, but not timeouts.
	OnTransportErrors bool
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
	if r.MaxAttempts, r.Statuses, r.OnTransportErrors = 1, nil, false; !r.Enabled {
		return
	}
	r.MaxAttempts = r.Attempts
	// Without "reset", a request that may have arrived must not be sent again. One that could not
	// be sent goes to the pool's other backends in any case.
	r.OnTransportErrors = slices.Contains(r.On, retryOnReset)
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

// spell is the reverse of derive, for the variables, which set the derived fields.
func (r *Retry) spell() {
	r.Enabled, r.Attempts, r.On = true, r.MaxAttempts, nil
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
