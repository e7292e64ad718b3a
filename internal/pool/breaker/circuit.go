package breaker

import (
	"log/slog"
	"math"
	"sync/atomic"
	"time"

	"github.com/awsutils/cwproxy/internal/transport"
)

// A State says which requests a circuit lets through.
type State uint8

// The states.
const (
	Closed   State = iota // all
	Open                  // none
	HalfOpen              // a few trials
)

func (s State) String() string { return [...]string{"closed", "open", "half_open"}[s] }

// An expression costs microseconds, so it is run only once the window has grown by one part in
// judgeOnGrowth, or after judgeAfter.
const (
	judgeOnGrowth = 32
	judgeAfter    = 100 * time.Millisecond
)

// A circuit is one state machine. Its panel's lock guards all but phase.
type circuit struct {
	panel    *panel
	protocol transport.Protocol
	used     bool

	// phase is the number of changes so far, above two bits for the state. An attempt counts only in
	// the phase that admitted it, so that a straggler is not taken for a trial.
	phase atomic.Uint64
	since time.Time
	why   string
	timer *time.Timer // ends Open

	imposed, answered bool // of Open: decided elsewhere; see [pool.Finding]

	window   window
	unjudged int
	judged   time.Time

	trials, passed int // under way, and successful
	lastTrial      time.Time
}

func stateOf(phase uint64) State { return State(phase & 3) }

func (c *circuit) state() State { return stateOf(c.phase.Load()) }

// admit reports whether an attempt may pass, and in which phase.
func (c *circuit) admit() (phase uint64, ok bool) {
	if phase = c.phase.Load(); stateOf(phase) != HalfOpen {
		return phase, stateOf(phase) == Closed
	}
	c.panel.mu.Lock()
	defer c.panel.mu.Unlock()
	if phase = c.phase.Load(); stateOf(phase) != HalfOpen {
		return phase, stateOf(phase) == Closed
	}
	settings := &c.panel.breaker.settings
	if time.Since(c.lastTrial) >= settings.OpenFor {
		c.trials = 0 // those that never end, such as gRPC streams, must not keep others out for good
	}
	if c.trials >= settings.SuccessThreshold {
		return phase, false
	}
	c.trials, c.lastTrial = c.trials+1, time.Now()
	return phase, true
}

// abandon frees the place of a trial that has ended.
func (c *circuit) abandon(phase uint64) {
	if phase == c.phase.Load() {
		c.trials = max(c.trials-1, 0)
	}
}

func (c *circuit) record(phase uint64, now time.Time, s sample) {
	c.used = true
	switch {
	case phase != c.phase.Load():
	case stateOf(phase) == Closed:
		c.window.record(now, s)
		c.judge(now)
	case s.is(failed):
		var trial tally
		trial.add(s)
		c.trip(c.why, &trial)
	default:
		c.abandon(phase)
		if c.passed++; c.passed >= c.panel.breaker.settings.SuccessThreshold {
			c.enter(Closed, "")
		}
	}
}

// judge opens the circuit if its condition is met.
func (c *circuit) judge(now time.Time) {
	b := c.panel.breaker
	if c.unjudged++; c.window.requests < b.settings.MinSamples {
		return
	}
	if b.condition.expression != nil {
		if c.unjudged*judgeOnGrowth < c.window.requests && now.Sub(c.judged) < judgeAfter {
			return
		}
		c.unjudged, c.judged = 0, now
	}
	if why, err := b.condition.met(&c.window); err != nil {
		b.notices.Log(slog.LevelWarn, "expression", "circuit breaker expression evaluation failed",
			slog.String("expression", b.settings.TripExpression), slog.String("error", err.Error()))
	} else if why != "" {
		c.trip(why, &c.window.tally)
	}
}

// enter is the one place where the state changes.
func (c *circuit) enter(to State, why string) {
	if c.panel.stopped {
		return
	}
	from, phase := c.state(), (c.phase.Load()>>2+1)<<2|uint64(to)
	c.phase.Store(phase)
	c.since, c.why, c.trials, c.passed = time.Now(), why, 0, 0
	c.stopTimer()
	if to == Open {
		c.timer = time.AfterFunc(c.panel.breaker.settings.OpenFor, func() {
			c.panel.mu.Lock()
			defer c.panel.mu.Unlock()
			if c.phase.Load() == phase {
				c.enter(HalfOpen, why)
			}
		})
	}
	c.panel.updateHold()
	if from != to {
		c.announce(from, to)
	}
	if to == Closed {
		c.window.clear()
	}
}

func (c *circuit) stopTimer() {
	if c.timer != nil {
		c.timer.Stop()
	}
}

func (c *circuit) announce(from, to State) {
	b, id, protocol := c.panel.breaker, c.panel.backend.ID, protocolName(c.protocol)
	b.changes.With(b.pool.ID, id, from.String(), to.String(), protocol).Inc()
	log, message := b.log.With("backend_id", id), "circuit breaker state changed"
	if protocol != "" {
		log, message = log.With("protocol", protocol), "per-protocol "+message
	}
	log.Info(message, "from_state", from.String(), "to_state", to.String(), "error_ratio", c.errorRatio())
}

func (c *circuit) errorRatio() float64 { return math.Round(c.window.ratio(failed)*1000) / 1000 }

func (c *circuit) status() Status {
	if c.state() == Closed {
		c.window.slide(time.Now())
	}
	s := Status{
		Pool: c.panel.breaker.pool.ID, Backend: c.panel.backend.ID, Protocol: protocolName(c.protocol),
		State: c.state().String(), Requests: c.window.requests, ErrorRatio: c.errorRatio(), TripCondition: c.why,
	}
	if c.state() == Open {
		s.OpenUntil = new(c.since.Add(c.panel.breaker.settings.OpenFor).UTC().Round(time.Second))
	}
	return s
}

func protocolName(p transport.Protocol) string { return [...]string{"", "http1", "http2", "http3"}[p] }
