package main

import "slices"

const (
	megabyte = 1e6
	gigabyte = 1e9
)

// A metric is a figure derived from a sample.
type metric struct {
	name     string
	decimals int
	of       func(sample) float64
}

func cpuPerRequest() metric {
	return metric{"CPU µs/request", 2, func(s sample) float64 {
		return s.cpu.Seconds() * 1e6 / float64(s.requests)
	}}
}

func requestRate() metric {
	return metric{"requests/s", 0, func(s sample) float64 {
		return float64(s.requests) / s.elapsed.Seconds()
	}}
}

func p50Latency() metric {
	return metric{"p50 ms", 3, func(s sample) float64 { return s.p50.Seconds() * 1e3 }}
}

func p99Latency() metric {
	return metric{"p99 ms", 2, func(s sample) float64 { return s.p99.Seconds() * 1e3 }}
}

func cpuPerGigabyte() metric {
	return metric{"CPU ms/GB", 0, func(s sample) float64 {
		return s.cpu.Seconds() * 1e3 / (float64(s.bytes) / gigabyte)
	}}
}

func throughput() metric {
	return metric{"GB/s", 2, func(s sample) float64 {
		return float64(s.bytes) / gigabyte / s.elapsed.Seconds()
	}}
}

func peakMemory() metric {
	return metric{"peak private MB", 1, func(s sample) float64 {
		return float64(s.peakMemory) / megabyte
	}}
}

func restMemory() metric {
	return metric{"private MB at rest", 1, func(s sample) float64 {
		return float64(s.restMemory) / megabyte
	}}
}

func connectionMemory() metric {
	return metric{"kB/connection", 2, func(s sample) float64 { return float64(s.connectionMemory) / 1e3 }}
}

func startTime() metric {
	return metric{"ms to first answer", 0, func(s sample) float64 { return s.startTime.Seconds() * 1e3 }}
}

func memoryGrowth() metric {
	return metric{"private MB gained", 1, func(s sample) float64 {
		return float64(s.peakMemory-s.restMemory) / megabyte
	}}
}

// requestMetrics returns the columns for a load of small requests.
func requestMetrics() []metric {
	return []metric{cpuPerRequest(), requestRate(), p99Latency(), peakMemory()}
}

// results holds each contender's samples, in the order of the rounds.
type results map[string][]sample

// values returns a contender's figure in each round.
func (r results) values(m metric, name string) []float64 {
	var values []float64
	for _, s := range r[name] {
		values = append(values, m.of(s))
	}
	return values
}

// ratios divides one contender's figure by another's within each round, which cancels a slow
// drift in the machine's speed. It is empty unless both ran, and leaves out a round in which the
// other's figure is zero.
func (r results) ratios(m metric, name, against string) []float64 {
	var ratios []float64
	for i := range min(len(r[name]), len(r[against])) {
		if base := m.of(r[against][i]); base != 0 {
			ratios = append(ratios, m.of(r[name][i])/base)
		}
	}
	return ratios
}

// differences is like ratios, but subtracts.
func (r results) differences(m metric, name, from string) []float64 {
	var differences []float64
	for i := range min(len(r[name]), len(r[from])) {
		differences = append(differences, m.of(r[name][i])-m.of(r[from][i]))
	}
	return differences
}

// median needs at least one value.
func median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

// spread returns half the range of values as a fraction of their median.
func spread(values []float64) float64 {
	middle := median(values)
	if middle == 0 {
		return 0
	}
	return (slices.Max(values) - slices.Min(values)) / 2 / middle
}
