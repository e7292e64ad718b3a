package ctl

import (
	"bytes"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"
)

type prometheusCommand struct {
	Filter string `arg:"" optional:"" help:"Only the metrics whose name holds this text."`
}

func (c prometheusCommand) Run(s *session) error {
	answer, err := s.call(http.MethodGet, "/v1/metrics", nil)
	if err != nil {
		return err
	}
	var kept bytes.Buffer
	for line := range strings.Lines(string(answer)) {
		if strings.Contains(metricName(line), c.Filter) {
			kept.WriteString(line)
		}
	}
	if kept.Len() == 0 {
		return fmt.Errorf("no metric's name holds %q; a series appears when it is first used", c.Filter)
	}
	if s.JSON {
		return s.printSamples(&kept)
	}
	for line := range strings.Lines(kept.String()) {
		if _, err := fmt.Fprintln(s.stdout, printable(strings.TrimSuffix(line, "\n"))); err != nil {
			return err
		}
	}
	return nil
}

func metricName(line string) string {
	line = strings.TrimPrefix(strings.TrimPrefix(line, "# HELP "), "# TYPE ")
	if end := strings.IndexAny(line, "{ "); end >= 0 {
		return line[:end]
	}
	return line
}

// printSamples gives each sample the form that it has in Prometheus's own API.
func (s *session) printSamples(text *bytes.Buffer) error {
	parser := expfmt.NewTextParser(model.UTF8Validation)
	families, err := parser.TextToMetricFamilies(text)
	if err != nil {
		return fmt.Errorf("read the metrics: %w", err)
	}
	var all model.Vector
	now := &expfmt.DecodeOptions{Timestamp: model.Now()}
	for _, name := range slices.Sorted(maps.Keys(families)) {
		samples, err := expfmt.ExtractSamples(now, families[name])
		if err != nil {
			return fmt.Errorf("read %s: %w", name, err)
		}
		all = append(all, samples...)
	}
	return s.printValue(map[string]model.Vector{"samples": all})
}
