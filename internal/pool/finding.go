package pool

import (
	"cmp"
	"slices"
	"time"

	"github.com/awsutils/cwproxy/internal/transport"
)

// A Finding is a verdict against a backend, in the form in which nodes of a cluster exchange it.
type Finding struct {
	// Reason is Unhealthy, Ejected or CircuitOpen.
	Reason Reason `json:"reason"`
	// Protocol is the circuit's, if there is one for each.
	Protocol transport.Protocol `json:"protocol,omitempty"`
	// Answered says that it rests on what the backend answered. Otherwise it rests on failed
	// connections, timeouts or slowness, for which the finder's own network may be to blame.
	Answered bool   `json:"answered,omitempty"`
	Why      string `json:"why,omitempty"`
	// Since tells one finding from the next.
	Since time.Time `json:"since"`

	// Until and Count are those of an ejection.
	Until time.Time `json:"until,omitzero"`
	Count int       `json:"count,omitempty"`
}

// A Witness is a [Watch] whose verdicts other nodes may take over.
type Witness interface {
	// Findings returns the standing verdicts that it came to by itself, never the adopted ones.
	Findings() []Finding
	// Adopt acts as if it had made the finding, and recovers by its own rules. It ignores a finding
	// of another kind, and any that comes after Stop.
	Adopt(Finding)
}

// A Prober is a [Watch] that contacts the backend by itself.
type Prober interface {
	// Reaches reports whether the last contact went well.
	Reaches() bool
}

// Findings returns what this node holds against the backend from its own evidence, in a fixed order.
func (b *Backend) Findings() (all []Finding) {
	for _, watch := range b.setup.Load().watches {
		if w, ok := watch.(Witness); ok {
			all = append(all, w.Findings()...)
		}
	}
	slices.SortStableFunc(all, func(a, b Finding) int { return cmp.Compare(a.Reason, b.Reason) })
	return all
}

// Adopt takes over another node's finding.
func (b *Backend) Adopt(f Finding) {
	for _, watch := range b.setup.Load().watches {
		if w, ok := watch.(Witness); ok {
			w.Adopt(f)
		}
	}
}

// PassesChecks reports whether the backend is checked, and passed the last check.
func (b *Backend) PassesChecks() bool {
	for _, watch := range b.setup.Load().watches {
		if p, ok := watch.(Prober); ok && p.Reaches() {
			return true
		}
	}
	return false
}
