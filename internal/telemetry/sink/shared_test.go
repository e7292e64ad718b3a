package sink

import (
	"io"
	"strings"
	"testing"
	"testing/synctest"
)

func TestSharedOutputTakesTurnsByLines(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out strings.Builder
		shared := NewShared(&out)
		reader, child := io.Pipe()
		go shared.Relay(reader)
		long := strings.Repeat("x", maxRelayedLine+1)
		for _, text := range []string{"one\ntw", "o\n", long, "end"} {
			io.WriteString(child, text)
			synctest.Wait()
			shared.Write([]byte("entry\n"))
		}
		child.Close()
		synctest.Wait()
		const want = "one\nentry\ntwo\nentry\nLONG\nentry\nentry\nend"
		if got := strings.Replace(out.String(), long, "LONG", 1); got != want {
			t.Errorf("output = %.200q, want %q", got, want)
		}
	})
}
