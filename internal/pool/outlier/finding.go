package outlier

import (
	"time"

	"github.com/awsutils/cwproxy/internal/pool"
)

// Findings implements [pool.Witness].
func (h *host) Findings() []pool.Finding {
	if !h.backend.Held(pool.Ejected) {
		return nil
	}
	h.detector.mu.Lock()
	defer h.detector.mu.Unlock()
	if h.finding == nil {
		return nil
	}
	return []pool.Finding{*h.finding}
}

// Adopt implements [pool.Witness]. Another node's clock cannot make an ejection longer.
func (h *host) Adopt(f pool.Finding) {
	if f.Reason != pool.Ejected || h.backend.Held(pool.Ejected) {
		return
	}
	if left := min(time.Until(f.Until), f.Until.Sub(f.Since)); left > 0 {
		h.detector.Impose(h.backend, Ejection{Reason(f.Why), f.Count, time.Now().Add(left)})
	}
}

// noteFinding records that the ejection just begun was decided here.
func (h *host) noteFinding() {
	e := h.ejection
	h.finding = &pool.Finding{
		Reason: pool.Ejected, Why: string(e.Reason), Since: time.Now(), Until: e.Until, Count: e.Count,
		Answered: h.localStreak.length.Load() == 0 && 2*h.unanswered.Load() < h.interval.failures,
	}
}
