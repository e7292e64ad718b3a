package main

import (
	"cmp"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"time"
)

// A fault begins when it is injected, and lasts until it is mended.
type fault struct {
	name   string
	inject func() (mend func())
}

// A track's faults come one at a time, but overlap with those of other tracks.
type track struct {
	faults []fault
	// longest bounds a fault, and the calm before it.
	longest time.Duration
}

// A step injects a fault or, if it has no name, mends one.
type step struct {
	at   time.Duration
	name string
	do   func()
}

// plan deals each track's faults in shuffled rounds, so that none is left out for long. All are
// mended within the duration.
func plan(tracks []track, seed uint64, duration time.Duration) []step {
	var steps []step
	for i, track := range tracks {
		rng := rand.New(rand.NewPCG(seed, uint64(i)))
		longest := min(track.longest, duration/4)
		span := func() time.Duration { return longest/10 + time.Duration(rng.Int64N(int64(longest*9/10))) }
		var round []int
		for end := time.Duration(0); ; round = round[1:] {
			begin := end + span()
			if end = begin + span(); end > duration {
				break
			}
			if len(round) == 0 {
				round = rng.Perm(len(track.faults))
			}
			f := track.faults[round[0]]
			mend := func() {}
			steps = append(steps,
				step{at: begin, name: f.name, do: func() { mend = f.inject() }},
				step{at: end, do: func() { mend() }})
		}
	}
	slices.SortStableFunc(steps, func(a, b step) int { return cmp.Compare(a.at, b.at) })
	return steps
}

// follow takes each step at its time, or as soon after as the one before it allows. If a slow
// machine has used up the duration, it only mends. It returns the steps that it took.
func (r *rig) follow(steps []step, duration time.Duration) (taken []step) {
	start := time.Now()
	for _, step := range steps {
		r.sleep(step.at - time.Since(start))
		if step.name == "" || time.Since(start) < duration {
			step.do()
			taken = append(taken, step)
		}
	}
	r.sleep(duration - time.Since(start))
	return taken
}

func summarize(steps []step) string {
	counts := map[string]int{}
	for _, step := range steps {
		counts[step.name]++
	}
	delete(counts, "")
	var parts []string
	for _, name := range slices.Sorted(maps.Keys(counts)) {
		parts = append(parts, fmt.Sprint(name, " ", counts[name]))
	}
	return strings.Join(parts, ", ")
}
