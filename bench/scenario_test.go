package main

import (
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func names(contenders []contender) []string {
	var names []string
	for _, c := range contenders {
		names = append(names, c.name)
	}
	return names
}

func TestBaselinesAndTargetsNameContenders(t *testing.T) {
	for _, s := range scenarios() {
		used := strings.Fields(s.baseline)
		for _, goal := range s.targets {
			used = append(used, goal.contender)
			if other := goal.against + goal.above; other != "" {
				used = append(used, other)
			}
		}
		for _, name := range used {
			if !slices.Contains(names(s.contenders), name) {
				t.Errorf("%s has no contender %q", s.name, name)
			}
		}
	}
}

func TestEveryContenderGoesFirstInTurn(t *testing.T) {
	all := []contender{{name: "a"}, {name: "b"}, {name: "c"}}
	for round, want := range []string{"abc", "bca", "cab", "abc"} {
		if got := strings.Join(names(rotated(all, round)), ""); got != want {
			t.Errorf("round %d: got %s, want %s", round, got, want)
		}
	}
}

func TestOnlyLeavesOutOtherContendersAndEmptyScenarios(t *testing.T) {
	opts, err := parseOptions([]string{"-only", "cwproxy-std", "log", "plain"}, io.Discard)
	if err != nil || len(opts.scenarios) != 1 {
		t.Fatalf("got %d scenarios, %v", len(opts.scenarios), err)
	}
	if got := names(opts.scenarios[0].contenders); !slices.Equal(got, []string{"cwproxy-std"}) {
		t.Errorf("got %v", got)
	}
}

func TestBadOptionsAreExplained(t *testing.T) {
	for args, want := range map[string]string{
		"-rounds 0":        "1 or more",
		"-duration 1500ms": "whole seconds",
		"-only ngnix":      ", nginx, ",
		"plian":            "plain, log",
		"plain -perf":      "after the flags",
	} {
		_, err := parseOptions(strings.Fields(args), io.Discard)
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want an error with %q", args, err, want)
		}
	}
}

func TestOneDroppedEntryFailsTheTrial(t *testing.T) {
	for _, c := range []struct {
		entries, served, completed int
		ok                         bool
	}{
		{5, 5, 3, true},
		{4, 5, 3, false},
		{4, 0, 5, false},
	} {
		dir := t.TempDir()
		for name, text := range map[string]string{
			tallyFile:  strings.Repeat("/\n", c.served),
			stdoutFile: "/health\n" + strings.Repeat(apiPath+"\n", c.entries),
		} {
			if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
				t.Fatal(err)
			}
		}
		tr := &trial{lab: &lab{root: dir}, dir: dir, requests: int64(c.completed)}
		if err := checkNothingDropped(t.Context(), tr); (err == nil) != c.ok {
			t.Errorf("%+v: got %v", c, err)
		}
	}
}

func TestTheBuildHasTheFlagsOfARelease(t *testing.T) {
	script, err := os.ReadFile("../scripts/release")
	want := "flags=(" + releaseFlags + ` -ldflags "` + releaseLinkerFlags + " -X "
	if err != nil || !strings.Contains(string(script), want) {
		t.Errorf("scripts/release has no %q: %v", want, err)
	}
}

func TestPeersHaveAWorkerForEachCore(t *testing.T) {
	tr := &trial{lab: &lab{machine: &machine{workers: 2}, origins: []string{"127.0.0.1:1"}}}
	for want, config := range map[string]string{
		"worker_processes 2;": nginx(nginxOptions{}).command(tr).files["nginx.conf"],
		" reuseport":          fastCGINginx().command(tr).files["nginx.conf"],
		"nbthread 2":          haproxy(haproxyOptions{}).command(tr).files["haproxy.cfg"],
	} {
		if !strings.Contains(config, want) {
			t.Errorf("no %q in\n%s", want, config)
		}
	}
}
