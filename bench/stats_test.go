package main

import (
	"strings"
	"testing"
	"time"
)

func TestMedianAndSpread(t *testing.T) {
	for _, c := range []struct {
		values         []float64
		median, spread float64
	}{
		{[]float64{7}, 7, 0},
		{[]float64{12, 9, 10}, 10, 0.15},
		{[]float64{1, 101, 4, 6}, 5, 10},
		{[]float64{0, 0}, 0, 0},
	} {
		if m, s := median(c.values), spread(c.values); m != c.median || s != c.spread {
			t.Errorf("%v: got %v ±%v, want %v ±%v", c.values, m, s, c.median, c.spread)
		}
	}
}

func TestMetricsAreInTheUnitsTheyName(t *testing.T) {
	s := sample{
		work: work{requests: 50_000, bytes: 4e9, elapsed: 2 * time.Second, p99: time.Second / 4},
		cpu:  time.Second, findings: findings{restMemory: 3e6}, peakMemory: 8e6,
	}
	for want, m := range map[float64]metric{
		20: cpuPerRequest(), 25_000: requestRate(), 250: p99Latency(),
		2: throughput(), 8: peakMemory(), 5: memoryGrowth(),
	} {
		if got := m.of(s); got != want {
			t.Errorf("%s = %v, want %v", m.name, got, want)
		}
	}
	if got := cpuPerGigabyte().of(s); got != 250 {
		t.Errorf("CPU ms/GB = %v, want 250", got)
	}
}

// rounds returns samples with the given microseconds of CPU per request.
func rounds(costs ...int) []sample {
	var samples []sample
	for _, cost := range costs {
		samples = append(samples, sample{
			work: work{requests: 1e6}, cpu: time.Duration(cost) * time.Second,
		})
	}
	return samples
}

func TestVerdicts(t *testing.T) {
	// The ratios are 0.5, 1.25 and 2, although both medians are 20.
	res := results{"ours": rounds(10, 50, 20), "peer": rounds(20, 40, 10)}
	for _, c := range []struct {
		atMost  float64
		against string
		want    string
	}{
		{1.25, "peer", "met:"},
		{1.24, "peer", "MISSED:"},
		{20, "", "met:"},
		{19, "", "MISSED:"},
		{100, "absent", "not measured:"},
	} {
		goal := target{contender: "ours", metric: cpuPerRequest(), atMost: c.atMost, against: c.against}
		if got := goal.verdict(res); !strings.HasPrefix(got, c.want) {
			t.Errorf("got %q, want %s", got, c.want)
		}
	}
}

func TestReportShowsMediansSpreadsAndRatios(t *testing.T) {
	s := scenario{
		contenders: []contender{{name: "ours"}, {name: "peer"}},
		baseline:   "peer",
		metrics:    []metric{cpuPerRequest()},
		targets:    []target{{contender: "ours", metric: cpuPerRequest(), atMost: 1, against: "peer"}},
	}
	const want = `| Proxy | CPU µs/request | x peer |
| ---   | --:            | --:    |
| ours  | 10.00 ±10%     | 0.50   |
| peer  | 20.00 ±0%      | 1.00   |

met: ours, CPU µs/request at most 1.00x peer: 0.500 (rounds from 0.450 to 0.550)
`
	if got := report(s, results{"ours": rounds(9, 11, 10), "peer": rounds(20, 20, 20)}); got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}

func TestATargetMayBoundADifference(t *testing.T) {
	count := metric{"count", 0, func(s sample) float64 { return float64(s.requests) }}
	res := results{"ours": {{work: work{requests: 12}}}, "peer": {{work: work{requests: 10}}}}
	for atMost, want := range map[float64]string{
		2: "met: ours, count at most 2.00 more than peer: 2.000 (rounds from 2.000 to 2.000)",
		1: "MISSED: ours, count at most 1.00 more than peer: 2.000 (rounds from 2.000 to 2.000)",
	} {
		goal := target{contender: "ours", metric: count, atMost: atMost, above: "peer"}
		if got := goal.verdict(res); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
