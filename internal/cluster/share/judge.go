package share

import (
	"time"

	"github.com/awsutils/cwproxy/internal/pool"
)

// evidenceLasts is how long a good answer counts as proof that this node can reach a backend.
const evidenceLasts = time.Minute

// A claim is another node's finding.
type claim struct {
	node string
	pool.Finding
}

// A claimID tells claims apart.
type claimID struct {
	node     string
	reason   pool.Reason
	protocol int
	since    int64
}

func (c claim) id() claimID { return claimID{c.node, c.Reason, int(c.Protocol), c.Since.UnixNano()} }

// A judge decides which claims against one backend this node believes.
type judge struct {
	backend      *pool.Backend
	name         string
	seen, joined time.Time // its last round, and its first one with Redis
	drained      bool
	successes    int64
	succeeded    time.Time
	// adopted keeps a standing claim from undoing this node's own recovery, or an operator's reset.
	adopted map[claimID]bool
}

// observe notes whether requests have succeeded since it was last called.
func (j *judge) observe(now time.Time) {
	if attempts, failures := j.backend.Counts(); attempts-failures > j.successes {
		j.successes, j.succeeded = attempts-failures, now
	}
}

// weigh adopts, once, each claim that is credible in a cluster of so many nodes.
func (j *judge) weigh(claims []claim, nodes int, now time.Time) {
	before := j.adopted
	if j.adopted = nil; len(claims) == 0 {
		return
	}
	j.adopted = map[claimID]bool{}
	for _, c := range claims {
		if !before[c.id()] {
			if !c.Answered && 2*supporters(c, claims) <= nodes && !j.takesOnTrust(now) {
				continue
			}
			j.backend.Adopt(c.Finding)
		}
		j.adopted[c.id()] = true
	}
}

// takesOnTrust reports whether this node knows no better, and has another backend to turn to.
func (j *judge) takesOnTrust(now time.Time) bool {
	b := j.backend
	isLast := b.Holds() == 0 && b.Pool().Active() <= 1
	return !isLast && now.Sub(j.succeeded) > evidenceLasts && !b.PassesChecks()
}

// supporters counts the nodes that have found the same fault as c, by whatever means.
func supporters(c claim, claims []claim) int {
	nodes := map[string]bool{}
	for _, other := range claims {
		if other.Protocol == c.Protocol {
			nodes[other.node] = true
		}
	}
	return len(nodes)
}

// inheritDrain drains a new backend that others have drained. Later drains come as orders.
func (j *judge) inheritDrain(elsewhere bool, now time.Time) {
	if j.joined.IsZero() {
		j.joined = now
	}
	j.drained = j.drained || j.backend.Held(pool.Draining) // once, so as not to undo an undrain
	if elsewhere && !j.drained && now.Sub(j.joined) <= joinWithin {
		j.drained = j.backend.Drain(true)
	}
}
