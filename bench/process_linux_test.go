package main

import (
	"strconv"
	"strings"
	"testing"
	"time"
)

func shell(script string) command { return command{args: []string{"sh", "-c", script}} }

func anyCPU(t *testing.T) string {
	t.Helper()
	cpus, err := allowedCPUs()
	if err != nil {
		t.Fatal(err)
	}
	return strconv.Itoa(cpus[0])
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("gave up waiting until " + what)
		}
	}
}

func TestChildrenAreCountedAndStopped(t *testing.T) {
	p, err := start(shell("(while :; do :; done) & wait"), t.TempDir(), anyCPU(t))
	if err != nil {
		t.Fatal(err)
	}
	defer p.stop()
	eventually(t, "the child's CPU time is counted", func() bool {
		used, err := p.cpu()
		return err == nil && used > 100*time.Millisecond
	})
	p.stop()
	eventually(t, "the child is gone", func() bool { return len(groupMembers(p.pid)) == 0 })
}

func TestAServerThatExitsIsQuoted(t *testing.T) {
	addr, err := freeAddr(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	_, err = serve(t.Context(), shell("echo bad config >&2"), t.TempDir(), anyCPU(t), addr)
	if err == nil || !strings.Contains(err.Error(), "bad config") {
		t.Errorf("got %v", err)
	}
}
