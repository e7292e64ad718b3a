package main

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"sync"
	"text/tabwriter"
	"time"
)

const (
	// grace is how long after a fault an exchange may still meet its remains, such as a reset
	// connection that the proxy has not yet had the CPU to notice.
	grace = time.Second
	// maxBreaches is how many are described.
	maxBreaches = 20
	// redisSubject stands beside the pools as something that an exchange depends on.
	redisSubject = "redis"
)

// A ledger counts verdicts, and holds each failure against the faults of its time.
type ledger struct {
	mu       sync.Mutex
	excuses  []*excuse
	counts   map[string]map[verdict]int // by lane
	exposed  int                        // exchanges for which no failure would have been excused
	breaches []string
	untold   int
}

// An excuse lets exchanges that depend on its subject end in certain ways.
type excuse struct {
	subject  string
	verdicts []verdict
	until    time.Time // zero while the fault lasts
}

func newLedger() *ledger { return &ledger{counts: map[string]map[verdict]int{}} }

// beginCount forgets the counts of the warm-up, but not its breaches.
func (l *ledger) beginCount() {
	l.mu.Lock()
	defer l.mu.Unlock()
	clear(l.counts)
	l.exposed = 0
}

// excuse opens a window, which closes a grace after end is called.
func (l *ledger) excuse(subject string, verdicts ...verdict) (end func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	e := &excuse{subject: subject, verdicts: verdicts}
	l.excuses = append(l.excuses, e)
	return func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		e.until = time.Now().Add(grace)
	}
}

// record judges an exchange that has just ended.
func (l *ledger) record(lane string, t ticket, began time.Time, a answer) verdict {
	v, why := judge(t, a)
	excused := l.count(lane, t.route, began, v)
	if why != nil && !slices.Contains(excused, v) {
		l.breach("%s, %s %s: %s with no fault to explain it, after %v: %v",
			lane, t.method, t.path(), v, time.Since(began).Round(time.Millisecond), why)
	}
	return v
}

// count returns the verdicts that are excused for the exchange.
func (l *ledger) count(lane string, r route, began time.Time, v verdict) (excused []verdict) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.counts[lane] == nil {
		l.counts[lane] = map[verdict]int{}
	}
	l.counts[lane][v]++
	for _, e := range l.excuses {
		depends := e.subject == r.pool() || e.subject == redisSubject && r == token
		if depends && (e.until.IsZero() || began.Before(e.until)) {
			excused = append(excused, e.verdicts...)
		}
	}
	if len(excused) == 0 {
		l.exposed++
	}
	return excused
}

func (l *ledger) breach(format string, args ...any) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.breaches) == maxBreaches {
		l.untold++
		return
	}
	l.breaches = append(l.breaches, time.Now().Format("15:04:05.000 ")+fmt.Sprintf(format, args...))
}

func (l *ledger) listBreaches() []string {
	l.mu.Lock()
	defer l.mu.Unlock()
	list := slices.Clone(l.breaches)
	if l.untold > 0 {
		list = append(list, fmt.Sprintf("and %d more", l.untold))
	}
	return list
}

// requireSuccesses and print are for when the load has ended.
func (l *ledger) requireSuccesses(lanes []lane) {
	for _, lane := range lanes {
		if l.counts[lane.name][whole] == 0 {
			l.breach("%s had no whole answer", lane.name)
		}
	}
}

func (l *ledger) print(out io.Writer) {
	columns := []verdict{whole, left, throttled, broken, unavailable, wrong}
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', tabwriter.AlignRight)
	for _, v := range columns {
		fmt.Fprintf(table, "\t%s", v)
	}
	total := 0
	for _, lane := range slices.Sorted(maps.Keys(l.counts)) {
		fmt.Fprintf(table, "\t\n%s", lane)
		for _, v := range columns {
			fmt.Fprintf(table, "\t%d", l.counts[lane][v])
			total += l.counts[lane][v]
		}
	}
	fmt.Fprintln(table, "\t")
	_ = table.Flush()
	fmt.Fprintf(out, "exchanges: %d, of which %d had no fault that could excuse a failure\n", total, l.exposed)
}
