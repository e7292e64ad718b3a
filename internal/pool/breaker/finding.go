package breaker

import "github.com/awsutils/cwproxy/internal/pool"

// Findings implements [pool.Witness].
func (p *panel) Findings() (all []pool.Finding) {
	for _, c := range p.circuits {
		if c == nil || c.state() != Open {
			continue // without the lock, which requests take
		}
		p.mu.Lock()
		if c.state() == Open && !c.imposed {
			all = append(all, pool.Finding{
				Reason: pool.CircuitOpen, Protocol: c.protocol, Answered: c.answered, Why: c.why, Since: c.since,
			})
		}
		p.mu.Unlock()
	}
	return all
}

// Adopt implements [pool.Witness].
func (p *panel) Adopt(f pool.Finding) {
	if f.Reason == pool.CircuitOpen {
		p.breaker.Impose(p.backend, f.Protocol, Open, f.Why)
	}
}

// trip opens the circuit on its own evidence.
func (c *circuit) trip(why string, evidence *tally) {
	doubtful := evidence.marked[unanswered] + evidence.marked[grpcTimedOut]
	answers, onlySlow := evidence.marked[failed]-doubtful, evidence.marked[slow]-evidence.marked[failed]
	c.imposed, c.answered = false, answers > max(doubtful, onlySlow)
	c.enter(Open, why)
}
