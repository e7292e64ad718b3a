package http1

import "time"

// flushAndPause sends the end of a response. For a brisk client it also waits for the next request
// in the same step, which saves a system call: see [socket.prompt].
func (c *serverConn) flushAndPause() bool {
	if !c.pace.brisk() || c.in.socket == nil || c.in.buffered() > 0 || !c.in.emptied || c.out.buf == nil {
		c.pace.answered = now()
		return c.out.flush() == nil
	}
	c.pace.answered = c.in.deadline.extend(patience)
	sent, timedOut := c.in.socket.prompt(c.out.buf)
	if timedOut {
		c.pace.misjudged()
	}
	return c.out.flushFrom(sent) == nil
}

// A pace tells whether a client has been sending each request soon after the last answer.
//
// Waiting without reading first overlooks a request that was pipelined during the exchange, until
// patience runs out. So each time it does run out, far more evidence is needed to try again.
type pace struct {
	answered time.Duration // when the last response went out
	streak   int
	needed   int
}

func (p *pace) brisk() bool { return p.streak > p.needed }
func (p *pace) misjudged()  { p.streak, p.needed = 0, min(p.needed*16, 1<<24) }

func (p *pace) requested() {
	if p.streak++; now()-p.answered > patience {
		p.streak = 0
	}
}
