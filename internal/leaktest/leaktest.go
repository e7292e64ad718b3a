// Package leaktest fails a package's tests when they leave goroutines behind.
package leaktest

import (
	"fmt"
	"os"
	"runtime"
	"strings"
	"testing"
	"time"
)

// Main runs the tests, then waits a little for their goroutines to end. Call it from TestMain.
func Main(m *testing.M) {
	if code := m.Run(); code != 0 {
		os.Exit(code)
	}
	deadline := time.Now().Add(5 * time.Second)
	for left := running(); len(left) > 0; left = running() {
		if time.Now().After(deadline) {
			fmt.Fprintf(os.Stderr, "%d goroutines leaked:\n\n%s\n", len(left), strings.Join(left, "\n\n"))
			os.Exit(1)
		}
		time.Sleep(10 * time.Millisecond)
	}
}

// running returns the stack of each goroutine but the caller's and the runtime's own.
func running() []string {
	buf := make([]byte, 4<<20)
	stacks := strings.Split(string(buf[:runtime.Stack(buf, true)]), "\n\n")
	var left []string
	for _, stack := range stacks[1:] {
		if !strings.Contains(stack, "os/signal.") {
			left = append(left, stack)
		}
	}
	return left
}
