package breaker

import (
	"fmt"
	"strings"
	"time"

	"github.com/expr-lang/expr/vm"

	"github.com/awsutils/cwproxy/internal/config"
)

// A condition says when a circuit opens: by an expression if there is one, or else by thresholds.
type condition struct {
	expression *vm.Program
	thresholds []threshold
	needsAll   bool
}

// A threshold is met when more than a share of the attempts bear a mark, or just that share unless
// it is strict.
type threshold struct {
	mark   mark
	share  float64
	strict bool
	text   string
}

func newCondition(s *config.Breaker) (c condition, err error) {
	if s.TripExpression != "" {
		c.expression, err = config.CompileTrip(s.TripExpression)
		return c, err
	}
	c.needsAll = s.Combine == "and"
	if share := s.ErrorRatio; share > 0 {
		text := fmt.Sprint("error_ratio >= ", share)
		c.thresholds = append(c.thresholds, threshold{mark: failed, share: share, text: text})
	}
	if share := s.NetworkErrorRatio; share > 0 {
		text := fmt.Sprint("network_error_ratio >= ", share)
		c.thresholds = append(c.thresholds, threshold{mark: unanswered, share: share, text: text})
	}
	if s.LatencyP95 > 0 {
		// The percentile is above a limit just when over 5% are, which needs no histogram.
		text := fmt.Sprint("p95_latency > ", millis(s.LatencyP95))
		c.thresholds = append(c.thresholds, threshold{mark: slow, share: 0.05, strict: true, text: text})
	}
	return c, nil
}

func (t *threshold) met(w *window) bool {
	if w.marked[t.mark] == 0 {
		return false
	}
	ratio := w.ratio(t.mark)
	return ratio > t.share || ratio == t.share && !t.strict
}

// met returns the condition's text if it holds of w, and otherwise "".
func (c *condition) met(w *window) (string, error) {
	if c.expression != nil {
		result, err := vm.Run(c.expression, variables(w))
		if holds, _ := result.(bool); !holds {
			return "", err
		}
		return c.expression.Source().String(), nil
	}
	texts := make([]string, 0, 3)
	for i := range c.thresholds {
		if t := &c.thresholds[i]; t.met(w) {
			texts = append(texts, t.text)
		} else if c.needsAll {
			return "", nil
		}
	}
	return strings.Join(texts, " && "), nil
}

func variables(w *window) *config.TripVariables {
	p := w.percentiles([...]int{50, 95, 99})
	mean := time.Duration(w.micros/int64(w.requests)) * time.Microsecond
	errors, network, timeouts := w.ratio(failed), w.ratio(unanswered), w.ratio(timedOut)
	successes := float64(w.requests-w.marked[failed]) / float64(w.requests)
	return &config.TripVariables{
		Requests:   w.requests,
		ErrorRatio: errors, ErrorRate: errors,
		SuccessRatio: successes, SuccessRate: successes,
		NetworkErrorRatio: network, NetworkErrorRate: network,
		TimeoutRatio: timeouts, TimeoutRate: timeouts,

		GRPCErrorRate:       w.ratio(grpcFailed),
		GRPCUnavailableRate: w.ratio(grpcUnavailable),
		GRPCTimeoutRate:     w.ratio(grpcTimedOut),

		MeanMillis: millis(mean), MeanSeconds: mean.Seconds(),
		P50Millis: millis(p[0]), P50Seconds: p[0].Seconds(),
		P95Millis: millis(p[1]), P95Seconds: p[1].Seconds(),
		P99Millis: millis(p[2]), P99Seconds: p[2].Seconds(),
	}
}

func millis(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }
