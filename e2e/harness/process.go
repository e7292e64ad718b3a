package harness

import (
	"cmp"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

// Env holds environment variables by name.
type Env map[string]string

// Options say how a program is run.
type Options struct {
	// Program is its directory in the repository. The default is "cmd/cwproxy".
	Program string
	Args    []string
	// Env is added to a clean environment, which has little but PATH and an empty HOME.
	Env Env
	// Dir is the working directory. The default is an empty one.
	Dir string
	// Stdout, if set, takes standard output instead of the harness.
	Stdout *os.File
	// Path, if set, is run in place of Program.
	Path string
	// Upgraded says that successors will write to the process's outputs. It then counts as exited
	// only once they all have.
	Upgraded bool
}

// executable returns the path to run, and builds the program if need be.
func (o Options) executable(tb testing.TB) string {
	tb.Helper()
	if o.Path != "" {
		return o.Path
	}
	return Binary(tb, cmp.Or(o.Program, "cmd/cwproxy"))
}

// A Process is a program that a test started. A panic or a data race in it fails the test.
type Process struct {
	tb             testing.TB
	cmd            *exec.Cmd
	stdout, stderr output
	exited         chan struct{}
}

var crashed = regexp.MustCompile(`WARNING: DATA RACE|fatal error:|\bpanic(ked)?\b`)

// Spawn starts a program without waiting for anything.
func Spawn(tb testing.TB, opts Options) *Process {
	tb.Helper()
	home := tb.TempDir()
	cmd := exec.Command(opts.executable(tb), opts.Args...)
	p := &Process{tb: tb, cmd: cmd, exited: make(chan struct{})}
	cmd.Dir = cmp.Or(opts.Dir, home)
	cmd.Env = environ(home, opts.Env)
	cmd.Stdout, cmd.Stderr = &p.stdout, &p.stderr
	if opts.Stdout != nil {
		cmd.Stdout = opts.Stdout
	}
	if !opts.Upgraded {
		cmd.WaitDelay = 5 * time.Second // an orphaned child may hold the pipes open
	}
	if err := cmd.Start(); err != nil {
		tb.Fatal(err)
	}
	go func() {
		_ = cmd.Wait() // the exit code tells the rest
		close(p.exited)
	}()
	tb.Cleanup(p.cleanUp)
	return p
}

func environ(home string, extra Env) []string {
	env := []string{
		"HOME=" + home,
		"PROXY_HOST=127.0.0.1",
		"AWS_EC2_METADATA_DISABLED=true",
		"GORACE=atexit_sleep_ms=0",
	}
	for _, name := range []string{"PATH", "TMPDIR", "SYSTEMROOT"} {
		if value, ok := os.LookupEnv(name); ok {
			env = append(env, name+"="+value)
		}
	}
	for name, value := range extra {
		env = append(env, name+"="+value) // the last value of a name wins
	}
	return env
}

// Pid returns the process's id.
func (p *Process) Pid() int { return p.cmd.Process.Pid }

// Stdout returns what the process has written to standard output so far.
func (p *Process) Stdout() string { return p.stdout.String() }

// Stderr returns what the process has written to standard error so far.
func (p *Process) Stderr() string { return p.stderr.String() }

// WaitStderr waits until standard error holds text.
func (p *Process) WaitStderr(text string) {
	p.tb.Helper()
	Eventually(p.tb, text+" on stderr", func() bool { return strings.Contains(p.Stderr(), text) })
}

// Signal sends the process a signal.
func (p *Process) Signal(sig os.Signal) {
	p.tb.Helper()
	if err := p.cmd.Process.Signal(sig); err != nil {
		p.tb.Fatalf("send %v: %v", sig, err)
	}
}

// Exited reports whether the process has ended and all its output has been collected.
func (p *Process) Exited() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}

// Wait waits for the process to end, and returns its exit code, or -1 if a signal killed it.
func (p *Process) Wait() int {
	p.tb.Helper()
	Eventually(p.tb, "the process to exit", p.Exited)
	return p.cmd.ProcessState.ExitCode()
}

// Stop sends SIGTERM and returns the exit code.
func (p *Process) Stop() int {
	p.tb.Helper()
	p.Signal(syscall.SIGTERM)
	return p.Wait()
}

func (p *Process) cleanUp() {
	if p.cmd.Process.Signal(syscall.SIGTERM) != nil {
		_ = p.cmd.Process.Kill() // it has ended, or the system has no SIGTERM
	}
	select {
	case <-p.exited:
	case <-time.After(Patience):
		p.tb.Error("the process did not exit after SIGTERM")
		_ = p.cmd.Process.Signal(syscall.SIGQUIT) // shows where it hangs
		defer time.AfterFunc(time.Second, func() { _ = p.cmd.Process.Kill() }).Stop()
		<-p.exited
	}
	if found := crashed.FindString(p.Stderr()); found != "" {
		p.tb.Errorf("the process reported %q", found)
	}
	if p.tb.Failed() {
		p.tb.Logf("stderr of %s:\n%s", p.cmd.Path, p.Stderr())
	}
}

// output collects a stream while tests read it.
type output struct {
	mu   sync.Mutex
	text strings.Builder
}

func (o *output) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.Write(p)
}

func (o *output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.String()
}
