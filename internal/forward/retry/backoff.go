package retry

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"time"

	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/exchange"
)

// backoff returns how long to wait after the given number of failed attempts.
func backoff(cfg *config.Retry, attempts int) time.Duration {
	delay := longestBackoff(cfg, attempts)
	if cfg.Jitter && delay > 0 {
		return rand.N(delay)
	}
	return delay
}

func longestBackoff(cfg *config.Retry, attempts int) time.Duration {
	if cfg.InitialBackoff == 0 {
		return 0 // the growth may overflow, and zero times infinity is not a number
	}
	delay := float64(cfg.InitialBackoff) * math.Pow(cfg.Multiplier, float64(attempts-1))
	if delay >= float64(cfg.MaxBackoff) {
		return cfg.MaxBackoff
	}
	return time.Duration(delay)
}

// pause waits for delay. It returns a failure if the exchange ends first, or already has.
func pause(ctx context.Context, delay time.Duration) error {
	timer := time.NewTimer(delay)
	defer timer.Stop()
	select {
	case <-timer.C:
	case <-ctx.Done():
	}
	switch err := ctx.Err(); {
	case err == nil:
		return nil
	case errors.Is(err, context.DeadlineExceeded):
		return &exchange.Failure{Cause: exchange.BackendTimeout, Err: err}
	default:
		return &exchange.Failure{Cause: exchange.ClientLeft, Err: err}
	}
}
