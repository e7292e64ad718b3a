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
	// The lists of cores are one core each, or with -unpinned the same two.
	proxyCPUs string // runs the proxy under test
	loadCPUs  string // runs the load, the origins and this program
	workers   int    // of each peer, one for each of the proxy's cores
	binary    string // cwproxy; empty if no contender needs it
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
	m := &machine{
		loadCPUs: strconv.Itoa(cpus[len(cpus)-2]), proxyCPUs: strconv.Itoa(cpus[len(cpus)-1]), workers: 1,
	}
	if opts.unpinned {
		both := m.loadCPUs + "," + m.proxyCPUs
		m.loadCPUs, m.proxyCPUs, m.workers = both, both, 2
	}

	needsBinary := slices.ContainsFunc(opts.scenarios, func(s scenario) bool {
		return slices.ContainsFunc(s.contenders, func(c contender) bool { return c.ours })
	})
	switch {
	case opts.binary != "":
		m.binary, err = filepath.Abs(opts.binary)
	case needsBinary:
		m.binary, err = build(ctx, opts.perf)
	}
	if err != nil {
		return nil, err
	}
	_, err = output(exec.CommandContext(ctx, "taskset", "--all-tasks", "--pid", "--cpu-list",
		m.loadCPUs, strconv.Itoa(os.Getpid())))
	return m, err
}

// The flags of scripts/release, to which a test holds them.
const (
	releaseFlags       = "-trimpath -tags no_fs_access"
	releaseLinkerFlags = "-s -w"
)

// build compiles cwproxy as a release does, and returns its path. A profile needs the symbols
// that a release leaves out.
func build(ctx context.Context, symbols bool) (string, error) {
	binary, err := cachePath(ctx, "cwproxy")
	if err != nil {
		return "", err
	}
	args := append([]string{"build", "-o", binary}, strings.Fields(releaseFlags)...)
	if !symbols {
		args = append(args, "-ldflags", releaseLinkerFlags)
	}
	cmd := exec.CommandContext(ctx, "go", append(args, "github.com/awsutils/cwproxy/cmd/cwproxy")...)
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
	if m.proxyCPUs == m.loadCPUs {
		return fmt.Sprintf("%s\nThe proxy, the load and the origin share cores %s.",
			strings.Join(parts, ", "), m.proxyCPUs)
	}
	return fmt.Sprintf("%s\nThe proxy runs on core %s, the load and the origin on core %s.",
		strings.Join(parts, ", "), m.proxyCPUs, m.loadCPUs)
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
