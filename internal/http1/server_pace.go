package http1

// flushAndWait sends what is buffered and waits for input. For a brisk client it does both in one
// step, which saves a system call: see [socket.prompt].
func (c *serverConn) flushAndWait() bool {
	if c.records != nil && c.in.buf == nil {
		return c.flushAndWaitTLS()
	}
	prompted := c.pace.brisk() && c.in.socket != nil && c.in.buf == nil && c.in.emptied &&
		c.out.buf != nil && c.out.err == nil
	if prompted && c.prompt(c.answered, patience) {
		_, overlooked := c.in.socket.inspect()
		c.pace.lost(overlooked)
	}
	if c.out.flush() != nil {
		return false
	}
	if c.in.buffered() > 0 {
		if prompted {
			c.pace.note(true)
		}
		return true
	}
	if c.in.fill() != nil {
		return false
	}
	c.pace.note(now()-c.answered <= patience)
	return true
}

// A pace tells whether a client has been sending each request soon after the last answer.
//
// Waiting without reading first overlooks a request that was pipelined during the exchange, until
// patience runs out. So each time that happens, far more evidence is needed to try again.
type pace struct{ streak, needed int }

func (p *pace) brisk() bool { return p.streak > p.needed }

// note takes one more request into account. One pause does not undo a long streak, but two do.
func (p *pace) note(soon bool) {
	if soon {
		p.streak = min(p.streak+1, 3*p.needed)
	} else {
		p.streak /= 2
	}
}

// lost notes that patience ran out, and whether a request had been there.
func (p *pace) lost(overlooked bool) {
	if overlooked {
		p.streak, p.needed = 0, min(p.needed*16, 1<<24)
	}
}
