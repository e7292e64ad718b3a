package main

import (
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"
)

func TestWrkTotalsAreRead(t *testing.T) {
	got, err := parseWrk("Requests/sec:  42696.10\ntotals: 42700 9991800 1000091 5010 0 0\n")
	want := work{requests: 42700, bytes: 9991800, elapsed: 1000091 * time.Microsecond, p99: 5010 * time.Microsecond}
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v; want %+v", got, err, want)
	}
}

func TestAnyFailureFailsAWrkRun(t *testing.T) {
	for out, want := range map[string]string{
		"totals: 900 1 1000000 50 1 0": "1 socket errors",
		"totals: 900 1 1000000 50 0 1": "1 error statuses",
		"totals: 0 0 1000000 0 0 0":    "no request was answered",
		"totals: 900 1 1000000 50":     "no totals",
		"unable to connect":            "unable to connect",
	} {
		if _, err := parseWrk(out); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want an error with %q", out, err, want)
		}
	}
}

func TestStatGivesTheGroupOfALiveProcess(t *testing.T) {
	for _, stat := range []string{"41 (nginx) S 7 40 3 0", "41 (a) Z 1 2 (b) R 7 40 3 0"} {
		if pid, group, ok := parseStat(stat); pid != 41 || group != 40 || !ok {
			t.Errorf("%q: got %d, %d, %v", stat, pid, group, ok)
		}
	}
	for _, stat := range []string{"", "41 (nginx) Z 7 40 3 0", "41 (nginx"} {
		if _, _, ok := parseStat(stat); ok {
			t.Errorf("%q was taken for a live process", stat)
		}
	}
}

func TestPrivateMemoryLeavesOutMappedFiles(t *testing.T) {
	const rollup = "55d8-7ffe ---p 00000000 00:00 0  [rollup]\nPss:  393 kB\n"
	got, err := parsePrivateMemory(rollup + "Pss_Anon:   108 kB\nPss_File:  285 kB\n")
	if err != nil || got != 108*1024 {
		t.Errorf("got %d, %v", got, err)
	}
	if _, err := parsePrivateMemory(rollup); err == nil {
		t.Error("a missing Pss_Anon was accepted")
	}
}

func TestCPUListsAreExpanded(t *testing.T) {
	if got, err := parseCPUList("0-2,5"); err != nil || !slices.Equal(got, []int{0, 1, 2, 5}) {
		t.Errorf("got %v, %v", got, err)
	}
	for _, list := range []string{"", "0-x", "1,,2"} {
		if _, err := parseCPUList(list); err == nil {
			t.Errorf("%q was accepted", list)
		}
	}
}

func TestProfileKeepsTheTopRows(t *testing.T) {
	const report = "# Samples: 9K\n#\n\n  9.00%  [k] a   -  -  \n  5.00%  [.] b\n  1.00%  [.] c\n"
	if got := topRows(report, 2); got != "  9.00%  [k] a\n  5.00%  [.] b\n" {
		t.Errorf("got %q", got)
	}
}

func FuzzParseWrk(f *testing.F) {
	f.Add("totals: 42700 9991800 1000091 5010 0 0\n")
	f.Add("totals: 0 0")
	f.Fuzz(func(t *testing.T, out string) {
		if w, err := parseWrk(out); err == nil && w.requests == 0 {
			t.Errorf("%q was accepted without a request", out)
		}
	})
}
