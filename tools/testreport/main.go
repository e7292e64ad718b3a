// Testreport reads the output of go test -json. It prints each package's line, the output of the
// tests that did not pass, and the totals. A skipped test fails the run, and so does a run with no
// tests. Any arguments name other checks that have failed, and are counted as failures.
package main

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
)

func main() {
	if !report(os.Stdin, os.Stdout, os.Args[1:]...) {
		os.Exit(1)
	}
}

// An event is one line of go test -json.
type event struct{ Action, Package, Test, Output string }

type tally struct {
	out                     io.Writer
	passed, failed, skipped int
	// running holds, by package and test, the output of the tests that have no verdict yet.
	running map[string]map[string][]byte
	// blamed holds the packages in which a test has failed.
	blamed map[string]bool
}

func report(in io.Reader, out io.Writer, failedChecks ...string) (ok bool) {
	t := tally{out: out, running: map[string]map[string][]byte{}, blamed: map[string]bool{}}
	lines := bufio.NewScanner(in)
	lines.Buffer(nil, 16<<20)
	for lines.Scan() {
		var e event
		switch err := json.Unmarshal(lines.Bytes(), &e); {
		case err != nil:
			fmt.Fprintln(out, lines.Text())
		case e.Test == "":
			t.packageEvent(e)
		default:
			t.testEvent(e)
		}
	}
	if err := lines.Err(); err != nil {
		fmt.Fprintln(out, "cannot read the test results:", err)
		t.failed++
	}
	for _, check := range failedChecks {
		fmt.Fprintf(out, "FAIL\t%s\n", check)
		t.failed++
	}
	fmt.Fprintf(out, "%d passed, %d failed, %d skipped\n", t.passed, t.failed, t.skipped)
	return t.passed > 0 && t.failed == 0 && t.skipped == 0
}

func (t *tally) testEvent(e event) {
	if t.running[e.Package] == nil {
		t.running[e.Package] = map[string][]byte{}
	}
	tests := t.running[e.Package]
	switch e.Action {
	case "pass":
		t.passed++
	case "fail":
		t.failed++
		t.blamed[e.Package] = true
		fmt.Fprintf(t.out, "%s", tests[e.Test])
	case "skip":
		t.skipped++
		fmt.Fprintf(t.out, "%s", tests[e.Test])
	default:
		tests[e.Test] = append(tests[e.Test], e.Output...)
		return
	}
	delete(tests, e.Test)
}

func (t *tally) packageEvent(e event) {
	if e.Output != "PASS\n" {
		fmt.Fprint(t.out, e.Output)
	}
	if e.Action != "fail" {
		return
	}
	// A crash or a timeout leaves tests without a verdict, and the cause in their output.
	tests := t.running[e.Package]
	for _, name := range slices.Sorted(maps.Keys(tests)) {
		fmt.Fprintf(t.out, "%s", tests[name])
	}
	if !t.blamed[e.Package] {
		t.failed++
	}
}
