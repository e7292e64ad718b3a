package outlier

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/awsutils/cwproxy/internal/pool"
)

// sweep judges the interval that has ended, and begins the next.
func (d *Detector) sweep() {
	d.mu.Lock()
	defer d.mu.Unlock()
	if len(d.hosts) == 0 {
		return
	}
	d.sweeper.Reset(d.settings.Interval)
	var serving []*host
	for _, h := range d.hosts {
		if !h.isEjected() {
			h.measure()
			serving = append(serving, h)
		} else if d.pool.Active() == 0 && h.backend.Holds() == pool.Ejected {
			d.readmit(h) // the others have gone since, which makes it the last
		}
	}
	// The worst come first, in case not all may go.
	slices.SortFunc(serving, func(a, b *host) int { return cmp.Compare(b.failureRate(), a.failureRate()) })
	if s := &d.settings; s.SuccessRate {
		d.judgeSuccessRates(eligible(serving, s.SuccessRateMinRequests, s.SuccessRateMinHosts))
	}
	if s := &d.settings; s.FailurePercentage {
		d.judgeFailurePercentages(eligible(serving, s.FailureMinRequests, s.FailureMinHosts))
	}
	for _, h := range serving {
		h.restart()
	}
}

// eligible returns the hosts that have had enough requests, if there are enough of those.
func eligible(hosts []*host, minRequests, minHosts int) []*host {
	busy := slices.DeleteFunc(slices.Clone(hosts), func(h *host) bool {
		return h.interval.attempts < int64(minRequests)
	})
	if len(busy) < minHosts {
		return nil
	}
	return busy
}

func (d *Detector) judgeSuccessRates(hosts []*host) {
	if len(hosts) == 0 {
		return
	}
	const roundingError = 1e-9 // which must not make outliers of equals
	var mean, variance float64
	for _, h := range hosts {
		mean += (1 - h.failureRate()) / float64(len(hosts))
	}
	for _, h := range hosts {
		deviation := 1 - h.failureRate() - mean
		variance += deviation * deviation / float64(len(hosts))
	}
	stdev := math.Sqrt(variance)
	threshold := mean - d.settings.StdevFactor*stdev
	d.log.Debug("outlier success rate analysis", "eligible_backends", len(hosts), "avg_success_rate", mean,
		"stdev", stdev, "threshold", threshold, "stdev_factor", d.settings.StdevFactor)
	for _, h := range hosts {
		if 1-h.failureRate() < threshold-roundingError && rand.IntN(100) < d.settings.EnforcingPercent {
			d.eject(h, SuccessRate)
		}
	}
}

func (d *Detector) judgeFailurePercentages(hosts []*host) {
	if len(hosts) == 0 {
		return
	}
	for _, h := range hosts {
		if h.interval.failures*100 > h.interval.attempts*int64(d.settings.FailureThreshold) {
			d.eject(h, FailurePercentage)
		}
	}
	d.log.Debug("outlier failure percentage analysis", "eligible_backends", len(hosts),
		"threshold", d.settings.FailureThreshold, "ejected_count", d.ejected, "max_ejectable", d.maxEjected())
}
