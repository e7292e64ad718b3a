package ctl

import (
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
	"unicode"
)

// A filter keeps the rows that have a value in a column. An empty value keeps them all.
type filter struct{ column, value string }

// print shows a JSON object: as it is with --json, and otherwise with a table for each list of
// objects and a line for each other field. It needs to know nothing of the endpoint.
func (s *session) print(answer []byte, filters ...filter) error {
	var all object
	if err := json.Unmarshal(answer, &all); err != nil {
		return fmt.Errorf("the answer is not the admin API's; check the address: %w", err)
	}
	for _, f := range filters {
		if err := f.apply(all); err != nil {
			return err
		}
	}
	if s.JSON {
		return s.printJSON(all)
	}
	w := tabwriter.NewWriter(s.stdout, 0, 0, 2, ' ', 0)
	for i, f := range all {
		switch rows, isTable := f.rows(); {
		case !isTable:
			fmt.Fprintf(w, "%s:\t%s\n", printable(f.name), cell(f.value))
		case len(rows) == 0:
			fmt.Fprintf(w, "no %s\n", printable(f.name))
		default:
			if i > 0 {
				fmt.Fprintln(w)
			}
			fmt.Fprint(w, table(rows))
		}
	}
	return w.Flush()
}

// printValue shows a value of cwctl's own, like an answer.
func (s *session) printValue(value any) error {
	answer, err := json.Marshal(value)
	if err != nil {
		return err
	}
	return s.print(answer)
}

func (s *session) printJSON(o object) error {
	text, err := json.MarshalIndent(o, "", "  ")
	if err != nil {
		return err
	}
	_, err = fmt.Fprintln(s.stdout, printableJSON(string(text)))
	return err
}

func (f filter) apply(o object) (err error) {
	for i := range o {
		rows, isTable := o[i].rows()
		if f.value == "" || !isTable {
			continue
		}
		rows = slices.DeleteFunc(rows, func(row object) bool { return cell(row.get(f.column)) != printable(f.value) })
		if len(rows) == 0 {
			return fmt.Errorf("no %s with the %s %q", o[i].name, f.column, f.value)
		}
		if o[i].value, err = json.Marshal(rows); err != nil {
			return err
		}
	}
	return nil
}

// table returns lines of cells with tabs between them. A column is a field that any row has.
func table(rows []object) string {
	var columns []string
	for _, row := range rows {
		next := 0
		for _, f := range row {
			if at := slices.Index(columns, f.name); at >= 0 {
				next = at + 1
			} else {
				columns, next = slices.Insert(columns, next, f.name), next+1
			}
		}
	}
	var text strings.Builder
	cells := make([]string, len(columns))
	for i, name := range columns {
		cells[i] = printable(strings.ToUpper(name))
	}
	fmt.Fprintln(&text, strings.Join(cells, "\t"))
	for _, row := range rows {
		for i, name := range columns {
			cells[i] = cell(row.get(name))
		}
		fmt.Fprintln(&text, strings.Join(cells, "\t"))
	}
	return text.String()
}

// cell puts any value on one line.
func cell(value json.RawMessage) string {
	var (
		text   string
		list   []json.RawMessage
		fields object
		parts  []string
	)
	switch {
	case json.Unmarshal(value, &text) == nil:
		text = printable(text)
	case json.Unmarshal(value, &list) == nil:
		for _, item := range list {
			parts = append(parts, cell(item))
		}
		text = strings.Join(parts, ", ")
	case json.Unmarshal(value, &fields) == nil:
		for _, f := range fields {
			parts = append(parts, printable(f.name)+"="+cell(f.value))
		}
		text = strings.Join(parts, " ")
	default:
		text = string(value)
	}
	if text == "" {
		return "-"
	}
	return text
}

// printable spells out what a terminal would act on, since text may come from traffic.
func printable(text string) string {
	var safe strings.Builder
	for _, r := range text {
		if unicode.IsPrint(r) {
			safe.WriteRune(r)
		} else {
			safe.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	return safe.String()
}
