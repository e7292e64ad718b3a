package main

import (
	"fmt"
	"strconv"
	"strings"
	"time"
)

// The tolerances do not grow with the run, so a longer one finds a slower leak. docs/soak.md gives
// their reasons.
const (
	spareGoroutines  = 4
	spareDescriptors = 4
	spareObjects     = 6000
	spareMemory      = 10 << 20
	maxRedisConns    = 17

	// settleTimeout covers CloudWatch's longest wait between tries, and a tunnel that is half closed.
	settleTimeout = time.Minute
)

// usage is what the proxy holds, by its own metrics and profiles.
type usage struct {
	goroutines  float64
	descriptors float64 // but for redisConns
	redisConns  float64
	objects     float64 // live on the heap
	memory      float64 // live heap and stacks
	resident    float64 // not judged: the runtime returns free pages at its leisure
	dropped     float64 // log entries so far
}

func (u usage) String() string {
	return fmt.Sprintf("%.0f goroutines, %.0f descriptors and %.0f to Redis, "+
		"%.0f objects, %.1f MiB in use, %.1f MiB resident",
		u.goroutines, u.descriptors, u.redisConns, u.objects, u.memory/(1<<20), u.resident/(1<<20))
}

// excess names whatever is further above the baseline than is tolerated.
func (u usage) excess(baseline usage) (over []string) {
	check := func(what string, got, most float64) {
		if got > most {
			over = append(over, what)
		}
	}
	check("goroutines", u.goroutines, baseline.goroutines+spareGoroutines)
	check("descriptors", u.descriptors, baseline.descriptors+spareDescriptors)
	check("connections to Redis", u.redisConns, maxRedisConns)
	check("objects", u.objects, baseline.objects+spareObjects)
	check("memory", u.memory, baseline.memory+spareMemory)
	return over
}

func (r *rig) measure() usage {
	for range 2 { // a sync.Pool lets go at the second collection
		r.admin.Get("/debug/pprof/heap?gc=1")
	}
	// The metrics would also count the goroutines that gather them, and the garbage of doing so.
	heap := r.admin.Get("/debug/pprof/heap?gc=1&debug=1")
	stacks, metrics := r.admin.Get("/debug/pprof/goroutine?debug=1"), r.admin.Get("/v1/metrics")
	u := usage{
		goroutines: sum(stacks, "goroutine profile:"),
		redisConns: float64(strings.Count(fmt.Sprint(r.redis.Do("CLIENT", "LIST")), "\n") - 1),
		objects:    sum(heap, "# HeapObjects"),
		memory:     sum(heap, "# HeapAlloc") + sum(metrics, "go_memstats_stack_inuse_bytes"),
		resident:   sum(metrics, "process_resident_memory_bytes"),
		dropped:    sum(metrics, "proxy_log_entries_dropped_total"),
	}
	u.descriptors = sum(metrics, "process_open_fds") - u.redisConns
	if u.goroutines == 0 || u.descriptors <= 0 || u.objects == 0 || u.memory == 0 {
		r.tb.Fatalf("the proxy did not give every figure: %v", u)
	}
	return u
}

// sum adds up the numbers that end the lines which begin with a name, such as a metric's series.
func sum(text, name string) (total float64) {
	for line := range strings.Lines(text) {
		if strings.HasPrefix(line, name+" ") || strings.HasPrefix(line, name+"{") {
			fields := strings.Fields(line)
			value, _ := strconv.ParseFloat(fields[len(fields)-1], 64)
			total += value
		}
	}
	return total
}

// baseline waits until idle connections have closed, and returns the least of a few readings.
func (r *rig) baseline() usage {
	r.sleep(2 * idleTimeout)
	least := r.measure()
	for range 3 {
		r.sleep(200 * time.Millisecond)
		u := r.measure()
		least.goroutines = min(least.goroutines, u.goroutines)
		least.descriptors = min(least.descriptors, u.descriptors)
		least.objects = min(least.objects, u.objects)
		least.memory = min(least.memory, u.memory)
	}
	return least
}

// settle returns the first reading that is back at the baseline, or else the last.
func (r *rig) settle(baseline usage) usage {
	r.sleep(idleTimeout)
	for deadline := time.Now().Add(settleTimeout); ; {
		r.sleep(time.Second)
		if u := r.measure(); len(u.excess(baseline)) == 0 || time.Now().After(deadline) {
			return u
		}
	}
}
