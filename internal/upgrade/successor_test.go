//go:build unix

package upgrade

import (
	"context"
	"strings"
	"testing"
	"time"
)

func TestASuccessorThatHangsIsKilled(t *testing.T) {
	t.Setenv("NOTIFY_SOCKET", "")
	p := &Process{program: "sleep", args: []string{"600"}}
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	if _, err := p.Replace(ctx, nil); err == nil || !strings.Contains(err.Error(), "was killed") {
		t.Fatalf("got %v, want a kill", err)
	}
}
