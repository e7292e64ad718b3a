package cli

import (
	"fmt"
	"io"
	"os"
	"runtime"
	"time"

	"github.com/awsutils/cwproxy/internal/telemetry/sink"
)

// relayTimeout is how long a stalled standard output may delay the exit for the child's last lines.
const relayTimeout = 3 * time.Second

// outputs says where the proxy and its child write, so that neither tears the other's lines.
type outputs struct {
	stdout, stderr           io.Writer
	childStdout, childStderr *os.File
	relayed                  chan struct{} // closed once all is relayed; nil without a relay
}

// shareOutputs leaves a terminal to the child as it is, with its colours and prompts. Any other
// standard output the child reaches through the proxy, as it does standard error after 2>&1.
func shareOutputs(stdout, stderr *os.File) (*outputs, error) {
	o := &outputs{stdout: stdout, stderr: stderr, childStdout: stdout, childStderr: stderr}
	info, _ := stdout.Stat()
	if info == nil || info.Mode()&os.ModeCharDevice != 0 {
		return o, nil
	}
	reader, writer, err := os.Pipe()
	if err != nil {
		return nil, fmt.Errorf("cannot relay the application's output: %w", err)
	}
	shared := sink.NewShared(stdout)
	o.stdout, o.childStdout, o.relayed = shared, writer, make(chan struct{})
	// On Windows, SameFile holds for any two pipes.
	if other, err := stderr.Stat(); err == nil && os.SameFile(info, other) && runtime.GOOS != "windows" {
		o.stderr, o.childStderr = shared, writer
	}
	go func() {
		defer close(o.relayed)
		defer reader.Close()
		shared.Relay(reader)
	}()
	return o, nil
}

// flush waits for the last output of a child that has ended.
func (o *outputs) flush() {
	if o.relayed == nil {
		return
	}
	_ = o.childStdout.Close()
	select {
	case <-o.relayed:
	case <-time.After(relayTimeout):
	}
}
