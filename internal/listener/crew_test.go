package listener

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestCrewRunsJobsSideBySideAndLeavesNoGoroutine(t *testing.T) {
	synctest.Test(t, func(t *testing.T) { // which fails if a goroutine is left waiting
		var c crew
		for _, pause := range []time.Duration{0, 2 * restFor, 0} {
			started := make(chan struct{}, 2*maxResting)
			finish := make(chan struct{})
			for range cap(started) {
				c.run(func() { started <- struct{}{}; <-finish })
			}
			if synctest.Wait(); len(started) != cap(started) {
				t.Fatalf("%d of %d jobs have started", len(started), cap(started))
			}
			close(finish)
			if synctest.Wait(); c.restingNow() != maxResting {
				t.Fatalf("%d rest", c.restingNow())
			}
			if time.Sleep(pause); pause > 0 && c.restingNow() > 0 {
				t.Fatalf("%d still rest after %v", c.restingNow(), pause)
			}
		}
		c.disband()
	})
}

func (c *crew) restingNow() int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(c.resting)
}
