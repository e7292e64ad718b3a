package ctl

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/awsutils/cwproxy/internal/telemetry/shape"
)

type catalogueCommands struct {
	Catalogue catalogueCommand `cmd:"" help:"List the endpoints seen in the traffic, or the fields of one."`
	Drift     driftCommand     `cmd:"" help:"List the latest changes in the shape of endpoints' answers."`
}

// An endpointName is the columns that name an endpoint.
type endpointName struct {
	Route    string `json:"route"`
	Method   string `json:"method"`
	Template string `json:"template"`
	Status   int    `json:"status"`
}

type catalogueCommand struct {
	Template string `arg:"" optional:"" help:"Show the fields of this template, such as /orders/{id}."`
}

type endpointRow struct {
	endpointName
	Count int64  `json:"count"`
	First string `json:"first"`
	Last  string `json:"last"`
}

type fieldRow struct {
	endpointName
	In    string `json:"in"`
	Field string `json:"field"`
	Types string `json:"types"`
	Count int64  `json:"count"`
}

func (c catalogueCommand) Run(s *session) error {
	if s.JSON {
		return s.show("/v1/catalogue", filter{"template", c.Template})
	}
	var answer struct {
		Endpoints []struct {
			endpointRow
			Request, Response struct{ Shape *shape.Node }
		}
	}
	if err := s.readCatalogue("/v1/catalogue", &answer); err != nil {
		return err
	}
	endpoints, fields := []endpointRow{}, []fieldRow{}
	for _, e := range answer.Endpoints {
		if c.Template == "" || c.Template == e.Template {
			endpoints = append(endpoints, e.endpointRow)
			fields = appendFieldRows(fields, e.endpointName, "request", e.Request.Shape)
			fields = appendFieldRows(fields, e.endpointName, "response", e.Response.Shape)
		}
	}
	switch {
	case c.Template == "":
		return s.printValue(map[string][]endpointRow{"endpoints": endpoints})
	case len(endpoints) == 0:
		return fmt.Errorf("no endpoint has the template %q; 'cwctl catalogue' lists them", c.Template)
	}
	return s.printValue(map[string][]fieldRow{"fields": fields})
}

func appendFieldRows(rows []fieldRow, name endpointName, in string, root *shape.Node) []fieldRow {
	nodes := root.Paths()
	for _, path := range slices.Sorted(maps.Keys(nodes)) {
		rows = append(rows, fieldRow{name, in, path, nodes[path].Types.String(), nodes[path].Count})
	}
	return rows
}

type driftCommand struct{}

type driftRow struct {
	Time string `json:"time"`
	endpointName
	Field  string `json:"field"`
	Change string `json:"change"`
	From   string `json:"from"`
	To     string `json:"to"`
}

func (driftCommand) Run(s *session) error {
	if s.JSON {
		return s.show("/v1/drift")
	}
	var answer struct {
		Drifts []struct {
			endpointName
			Time    string
			Changes []struct {
				Field, Change string
				From, To      []string
			}
		}
	}
	if err := s.readCatalogue("/v1/drift", &answer); err != nil {
		return err
	}
	rows := []driftRow{}
	for _, d := range answer.Drifts {
		for _, c := range d.Changes {
			from, to := strings.Join(c.From, "|"), strings.Join(c.To, "|")
			rows = append(rows, driftRow{d.Time, d.endpointName, c.Field, c.Change, from, to})
		}
	}
	return s.printValue(map[string][]driftRow{"drifts": rows})
}

func (s *session) readCatalogue(path string, into any) error {
	answer, err := s.call(http.MethodGet, path, nil)
	if err != nil {
		return err
	}
	if err := json.Unmarshal(answer, into); err != nil {
		return fmt.Errorf("the answer is not the admin API's; check the address: %w", err)
	}
	return nil
}
