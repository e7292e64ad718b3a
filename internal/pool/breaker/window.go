package breaker

import (
	"math/bits"
	"time"
)

// A mark is something that can be true of an attempt.
type mark uint8

const (
	failed mark = iota
	unanswered
	timedOut
	slow // took longer than the latency threshold
	grpcFailed
	grpcUnavailable
	grpcTimedOut
	markCount
)

// A sample is what a circuit keeps of an attempt.
type sample struct {
	marks   uint8
	latency time.Duration
}

func (s sample) is(m mark) bool { return s.marks&(1<<m) != 0 }

func (s *sample) set(m mark, on bool) {
	if on {
		s.marks |= 1 << m
	}
}

// A tally sums up samples.
type tally struct {
	requests int
	marked   [markCount]int
	micros   int64
}

func (t *tally) add(s sample) {
	t.requests++
	t.micros += s.latency.Microseconds()
	for rest := s.marks; rest != 0; rest &= rest - 1 {
		t.marked[bits.TrailingZeros8(rest)]++
	}
}

func (t *tally) remove(part *tally) {
	t.requests -= part.requests
	t.micros -= part.micros
	for m, n := range part.marked {
		t.marked[m] -= n
	}
}

func (t *tally) ratio(m mark) float64 { return float64(t.marked[m]) / float64(max(t.requests, 1)) }

const slots = 10

// A window tallies recent samples. It slides by a tenth of its length at a time.
type window struct {
	tally
	step      time.Duration
	stepEnd   time.Time
	current   int
	parts     [slots]tally
	latencies *[slots]histogram // nil unless percentiles are wanted
}

// slide forgets what is too old by now.
func (w *window) slide(now time.Time) {
	for steps := 0; !now.Before(w.stepEnd); steps++ {
		if steps == slots {
			w.stepEnd = now.Add(w.step)
			return
		}
		w.current, w.stepEnd = (w.current+1)%slots, w.stepEnd.Add(w.step)
		w.remove(&w.parts[w.current])
		w.parts[w.current] = tally{}
		if w.latencies != nil {
			w.latencies[w.current] = histogram{}
		}
	}
}

func (w *window) record(now time.Time, s sample) {
	w.slide(now)
	w.add(s)
	w.parts[w.current].add(s)
	if w.latencies != nil {
		w.latencies[w.current][binOf(s.latency)]++
	}
}

// clear makes the next slide forget everything.
func (w *window) clear() { w.stepEnd = time.Time{} }

// percentiles returns the latency at each of the ascending percents, to within a sixteenth.
func (w *window) percentiles(percents [3]int) (found [3]time.Duration) {
	seen, next := 0, 0
	for bin := 0; bin < bins && next < len(percents); bin++ {
		for slot := range w.latencies {
			seen += int(w.latencies[slot][bin])
		}
		for ; next < len(percents) && seen*100 >= w.requests*percents[next]; next++ {
			found[next] = (binStart(bin) + binStart(bin+1)) / 2
		}
	}
	return found
}

// A histogram has eight bins for each doubling, from a microsecond to half an hour.
type histogram [bins]uint32

const bins = 29 * 8

func binOf(latency time.Duration) int {
	micros := uint64(max(latency.Microseconds(), 0))
	shift := max(bits.Len64(micros)-4, 0)
	return min(shift*8+int(micros>>shift), bins-1)
}

func binStart(bin int) time.Duration {
	shift := max(bin/8-1, 0)
	return time.Duration(bin-shift*8) << shift * time.Microsecond
}
