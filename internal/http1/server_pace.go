package http1

import "time"

// flushAndWait sends what is buffered and waits for input. For a brisk client it does both in one
// step, which saves a system call: see [socket.prompt].
func (c *serverConn) flushAndWait() bool {
	if c.records != nil && c.in.buf == nil {
		return c.flushAndWaitTLS()
	}
	prompted := c.pace.brisk() && c.in.socket != nil && c.in.buf == nil && c.in.emptied && c.out.buf != nil
	if prompted && c.prompt(c.answered, patience) {
		_, overlooked := c.in.socket.inspect()
		c.pace.slowed(overlooked)
	}
	if c.out.flush() != nil {
		return false
	}
	if c.in.buffered() > 0 {
		return true
	}
	if c.in.fill() != nil {
		return false
	}
	c.pace.waited(now() - c.answered)
	return true
}

// A pace tells whether a client has been sending each request soon after the last answer.
//
// Waiting without reading first overlooks a request that was pipelined during the exchange, until
// patience runs out. So each time that happens, far more evidence is needed to try again.
type pace struct{ streak, needed int }

func (p *pace) brisk() bool { return p.streak > p.needed }

func (p *pace) waited(d time.Duration) {
	if p.streak++; d > patience {
		p.slowed(false)
	}
}

func (p *pace) slowed(overlooked bool) {
	p.streak = 0
	if overlooked {
		p.needed = min(p.needed*16, 1<<24)
	}
}
