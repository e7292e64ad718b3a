package ctl

import (
	"encoding/json"
	"net/http"
)

type shadowCommands struct {
	Shadow struct {
		Report shadowReportCommand `cmd:"" help:"Show how often each shadow agrees with the primary, and where not."`
	} `cmd:"" help:"Compare a new version on copies of the traffic."`
	Versions versionCommands `cmd:"" name:"canary" help:"Withdraw and resume versions."`
}

type shadowReportCommand struct {
	App string `arg:"" optional:"" help:"Only the route of this name."`
}

// Run prints the differences as a table of their own, since they would not fit in a cell.
func (c shadowReportCommand) Run(s *session) error {
	answer, err := s.call(http.MethodGet, "/v1/shadows", nil)
	if err != nil {
		return err
	}
	var report struct {
		Shadows     []object `json:"shadows"`
		Differences []object `json:"differences,omitempty"`
	}
	if s.JSON || json.Unmarshal(answer, &report) != nil || len(report.Shadows) == 0 {
		return s.print(answer, filter{"route", c.App})
	}
	for i, row := range report.Shadows {
		var differences []object
		if json.Unmarshal(row.get("differences"), &differences) != nil ||
			c.App != "" && cell(row.get("route")) != printable(c.App) {
			continue
		}
		report.Shadows[i] = row[:len(row)-1] // they come last
		for _, d := range differences {
			report.Differences = append(report.Differences, differenceRow(row, d))
		}
	}
	if answer, err = json.Marshal(report); err != nil {
		return err
	}
	return s.print(answer, filter{"route", c.App})
}

// differenceRow joins a difference to its endpoint. Both have a field named shadow.
func differenceRow(endpoint, d object) object {
	row := object{
		{"route", endpoint.get("route")}, {"shadow", endpoint.get("shadow")}, {"endpoint", endpoint.get("endpoint")},
		{"kind", d.get("kind")}, {"field", d.get("field")},
		{"in_primary", d.get("primary")}, {"in_shadow", d.get("shadow")}, {"count", d.get("count")},
	}
	for i := range row {
		if row[i].value == nil {
			row[i].value = json.RawMessage("null")
		}
	}
	return row
}
