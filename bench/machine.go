package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"
)

// machine is what all scenarios of a run share.
type machine struct {
	proxyCPU int    // runs the proxy under test and nothing else of ours
	loadCPU  int    // runs the load, the origins and this program
	binary   string // cwproxy; empty if no contender needs it
}

// prepareMachine builds cwproxy and then confines this program to the load's core, so that
// servers and clients written in Go can run inside it.
func prepareMachine(ctx context.Context, opts options) (*machine, error) {
	if runtime.GOOS != "linux" {
		return nil, errNeedsLinux
	}
	cpus, err := allowedCPUs()
	if err != nil {
		return nil, err
	}
	if len(cpus) < 2 {
		return nil, errors.New("needs two cores: one for the proxy and one for the load")
	}
	m := &machine{loadCPU: cpus[len(cpus)-2], proxyCPU: cpus[len(cpus)-1]}

	needsBinary := slices.ContainsFunc(opts.scenarios, func(s scenario) bool {
		return slices.ContainsFunc(s.contenders, func(c contender) bool { return c.ours })
	})
	switch {
	case opts.binary != "":
		m.binary, err = filepath.Abs(opts.binary)
	case needsBinary:
		m.binary, err = build(ctx)
	}
	if err != nil {
		return nil, err
	}
	_, err = output(exec.CommandContext(ctx, "taskset", "--all-tasks", "--pid", "--cpu-list",
		strconv.Itoa(m.loadCPU), strconv.Itoa(os.Getpid())))
	return m, err
}

// build compiles cwproxy as a release does, and returns its path.
func build(ctx context.Context) (string, error) {
	binary, err := cachePath(ctx, "cwproxy")
	if err != nil {
		return "", err
	}
	cmd := exec.CommandContext(ctx, "go", "build", "-trimpath", "-o", binary,
		"github.com/awsutils/cwproxy/cmd/cwproxy")
	cmd.Env = append(os.Environ(), "CGO_ENABLED=0")
	_, err = output(cmd)
	return binary, err
}

// cachePath returns the place in the checkout for a file that outlives the run.
func cachePath(ctx context.Context, name string) (string, error) {
	root, err := output(exec.CommandContext(ctx, "go", "list", "-m", "-f", "{{.Dir}}",
		"github.com/awsutils/cwproxy"))
	if err != nil {
		return "", err
	}
	dir := filepath.Join(strings.TrimSpace(root), ".cache", "bench")
	return filepath.Join(dir, name), os.MkdirAll(dir, 0o750)
}

// describe names the hardware and the peers' versions, which belong with any published figure.
func (m *machine) describe(ctx context.Context) string {
	cpuinfo, _ := os.ReadFile("/proc/cpuinfo")
	kernel, _ := os.ReadFile("/proc/sys/kernel/osrelease")
	model, ok := procField(string(cpuinfo), "model name")
	if !ok {
		model = runtime.GOARCH
	}
	parts := []string{model, "Linux " + strings.TrimSpace(string(kernel)), runtime.Version()}
	number := regexp.MustCompile(`\d+\.\d+\.\d+`)
	for _, peer := range [][2]string{{"nginx", "-v"}, {"haproxy", "-v"}, {"caddy", "version"}} {
		if path, err := findProgram(peer[0]); err == nil {
			out, _ := exec.CommandContext(ctx, path, peer[1]).CombinedOutput()
			parts = append(parts, peer[0]+" "+number.FindString(string(out)))
		}
	}
	return fmt.Sprintf("%s\nThe proxy runs on core %d, the load and the origin on core %d.",
		strings.Join(parts, ", "), m.proxyCPU, m.loadCPU)
}

// A lab holds what one scenario keeps across its trials.
type lab struct {
	*machine
	root     string   // temporary directory
	origins  []string // the backends' addresses
	cleanups []func()
}

func newLab(m *machine) (*lab, error) {
	root, err := os.MkdirTemp("", "cwproxy-bench-")
	return &lab{machine: m, root: root}, err
}

// onClose has f called when the scenario ends, however it ends.
func (l *lab) onClose(f func()) { l.cleanups = append(l.cleanups, f) }

func (l *lab) close() {
	for _, f := range slices.Backward(l.cleanups) {
		f()
	}
	_ = os.RemoveAll(l.root)
}
