//go:build linux || darwin

package child

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"syscall"
)

// watchdogScript kills the last targets that it read when its input ends, which it does however the
// proxy dies. The kernel can be asked to end a child with its parent, but not a grandchild.
const watchdogScript = `trap '' HUP INT TERM
while read -r line; do targets=$line; done
kill -s KILL -- $targets`

// A watchdog is a sleeping shell that ends the application if the proxy is killed. The zero value
// does nothing.
type watchdog struct {
	cmd   *exec.Cmd
	pid   int
	input io.Writer
}

// startWatchdog does without one where there is no shell, and as process 1, whose end takes every
// other process with it.
func startWatchdog() *watchdog {
	if os.Getpid() == 1 {
		return &watchdog{}
	}
	cmd := exec.Command("/bin/sh", "-c", watchdogScript, "cwproxy-watchdog") //nolint:noctx // outlives the proxy
	cmd.Env = []string{}
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	input, err := cmd.StdinPipe()
	if err != nil || cmd.Start() != nil {
		return &watchdog{}
	}
	return &watchdog{cmd: cmd, pid: cmd.Process.Pid, input: input}
}

// aim replaces the targets. A negative one is a process group.
func (w *watchdog) aim(targets ...int) {
	if w.cmd == nil {
		return
	}
	var line []byte
	for _, target := range targets {
		line = fmt.Appendf(line, "%d ", target)
	}
	_, _ = w.input.Write(append(line, '\n')) // somebody may have killed it
}

func (w *watchdog) dismiss() {
	if w.cmd != nil {
		_ = w.cmd.Process.Kill()
		_ = w.cmd.Wait()
	}
}
