package listener

import (
	"sync"
	"time"
)

const (
	maxResting = 256
	restFor    = time.Second
)

// A crew runs jobs on goroutines that it keeps for a moment afterwards. A new goroutine must grow its
// stack twice to serve a request, which takes a twelfth of the "connect" scenario of bench/. The
// zero value is ready.
type crew struct {
	mu        sync.Mutex
	resting   []chan func() // the last came to rest last
	sweeper   *time.Timer   // running while any rest
	disbanded bool
}

// run starts job at once, beside all others.
func (c *crew) run(job func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if last := len(c.resting) - 1; last >= 0 {
		c.resting[last] <- job
		c.resting = c.resting[:last]
		return
	}
	go c.work(job)
}

func (c *crew) work(job func()) {
	job()
	for jobs := make(chan func(), 1); c.rest(jobs); job() {
		if job = <-jobs; job == nil {
			return
		}
	}
}

// rest offers a goroutine for another job, and reports whether it should wait for one.
func (c *crew) rest(jobs chan func()) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.disbanded || len(c.resting) == maxResting {
		return false
	}
	c.resting = append(c.resting, jobs)
	if c.sweeper == nil {
		c.sweeper = time.AfterFunc(restFor, c.dismiss)
	}
	return true
}

// dismiss ends the goroutines that are resting.
func (c *crew) dismiss() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, jobs := range c.resting {
		close(jobs)
	}
	c.resting, c.sweeper = nil, nil
}

// disband ends the goroutines that are resting, and the others as their jobs end.
func (c *crew) disband() {
	c.mu.Lock()
	c.disbanded = true
	c.mu.Unlock()
	c.dismiss()
}
