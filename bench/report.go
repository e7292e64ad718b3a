package main

import (
	"fmt"
	"slices"
	"strings"
	"text/tabwriter"
)

// A target is an upper limit on a contender's median.
type target struct {
	contender string
	metric    metric
	atMost    float64
	against   string // the contender that atMost is a multiple of; empty for the metric's own unit
	above     string // in place of against: the contender that may be exceeded by atMost
	unjudged  bool   // has no limit: a peer's figure, to set beside a target
}

// report returns a scenario's table, in Markdown, and a verdict on each of its targets.
func report(s scenario, res results) string {
	var out strings.Builder
	table := tabwriter.NewWriter(&out, 0, 0, 1, ' ', 0)
	row := func(cells []string) { fmt.Fprintf(table, "| %s\t|\n", strings.Join(cells, "\t| ")) }

	head, rule := []string{"Proxy"}, []string{"---"}
	for _, m := range s.metrics {
		head, rule = append(head, m.name), append(rule, "--:")
		if s.baseline != "" {
			head, rule = append(head, "x "+s.baseline), append(rule, "--:")
		}
	}
	row(head)
	row(rule)
	for _, c := range s.contenders {
		cells := []string{c.name}
		for _, m := range s.metrics {
			values, ratio := res.values(m, c.name), "-"
			if ratios := res.ratios(m, c.name, s.baseline); len(ratios) > 0 {
				ratio = fmt.Sprintf("%.2f", median(ratios))
			}
			figure := fmt.Sprintf("%.*f ±%.0f%%", m.decimals, median(values), 100*spread(values))
			if cells = append(cells, figure); s.baseline != "" {
				cells = append(cells, ratio)
			}
		}
		row(cells)
	}
	_ = table.Flush() // a strings.Builder cannot fail

	out.WriteString("\n")
	for _, t := range s.targets {
		out.WriteString(t.verdict(res) + "\n")
	}
	return out.String()
}

func (t target) verdict(res results) string {
	values, unit := res.values(t.metric, t.contender), ""
	if t.against != "" {
		values, unit = res.ratios(t.metric, t.contender, t.against), "x "+t.against
	}
	if t.above != "" {
		values, unit = res.differences(t.metric, t.contender, t.above), " more than "+t.above
	}
	goal := fmt.Sprintf("%s, %s at most %.2f%s", t.contender, t.metric.name, t.atMost, unit)
	if t.unjudged {
		goal = fmt.Sprintf("%s, %s %s", t.contender, t.metric.name, strings.TrimSpace(unit))
	}
	if len(values) == 0 {
		return "not measured: " + goal
	}
	word := "MISSED"
	switch {
	case t.unjudged:
		word = "for comparison"
	case median(values) <= t.atMost:
		word = "met"
	}
	return fmt.Sprintf("%s: %s: %.3f (rounds from %.3f to %.3f)",
		word, goal, median(values), slices.Min(values), slices.Max(values))
}
