// Package harness runs cwproxy's built programs for end-to-end tests, and plays the clients and
// backends around them over loopback sockets. Whatever it starts ends with the test.
//
// Methods that wait fail the test after [Patience], so call them on the test's goroutine.
package harness

import (
	"fmt"
	"io/fs"
	"net"
	"os"
	"os/exec"
	"os/signal"
	"path"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

// Patience bounds every wait. It is long because only a failing test uses it up.
const Patience = 20 * time.Second

const module = "github.com/awsutils/cwproxy"

// builds holds the programs of this test run, which its tests share.
var builds struct {
	dir      string
	programs sync.Map // package directory to func() (string, error)
}

// Main runs the tests, then removes the programs built for them. Call it from TestMain.
func Main(m *testing.M) {
	dir, err := os.MkdirTemp("", "cwproxy-e2e-")
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	builds.dir = dir
	if signal.Ignored(syscall.SIGHUP) { // under nohup; a child inherits the ignoring, but not a handler
		signal.Notify(make(chan os.Signal, 1), syscall.SIGHUP)
	}
	code := m.Run()
	_ = os.RemoveAll(dir)
	os.Exit(code)
}

// Binary returns the path of the program in a directory of the repository, such as "cmd/cwproxy".
// It is built once per test run, with the race detector if the tests have it.
func Binary(tb testing.TB, pkg string) string {
	tb.Helper()
	if builds.dir == "" {
		tb.Fatal("call harness.Main from TestMain")
	}
	once, _ := builds.programs.LoadOrStore(pkg, sync.OnceValues(func() (string, error) {
		return build(pkg)
	}))
	binary, err := once.(func() (string, error))()
	if err != nil {
		tb.Fatal(err)
	}
	return binary
}

func build(pkg string) (string, error) {
	out, err := exec.Command("go", "list", "-m", "-f", "{{.Dir}}", module).Output()
	if err != nil {
		return "", fmt.Errorf("find %s: %w", module, err)
	}
	root := strings.TrimSpace(string(out))
	// go test reuses a result until something that the test opened changes. Listing the sources
	// makes them count.
	for _, dir := range []string{pkg, "internal"} {
		_ = filepath.WalkDir(filepath.Join(root, dir), func(string, fs.DirEntry, error) error { return nil })
	}

	binary := filepath.Join(builds.dir, path.Base(pkg))
	if runtime.GOOS == "windows" {
		binary += ".exe"
	}
	info, ok := debug.ReadBuildInfo()
	race := ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
	cmd := exec.Command("go", "build", "-ldflags=-s -w", "-race="+strconv.FormatBool(race), "-o", binary, "./"+pkg)
	cmd.Dir = root
	if out, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("build %s: %w\n%s", pkg, err, out)
	}
	return binary, nil
}

// Eventually polls until done reports true. what completes the words "gave up waiting for".
func Eventually(tb testing.TB, what string, done func() bool) {
	tb.Helper()
	for deadline := time.Now().Add(Patience); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			tb.Fatalf("gave up waiting for %s", what)
		}
	}
}

// FreePort returns a loopback port that nothing listened on a moment ago.
func FreePort(tb testing.TB) string {
	tb.Helper()
	ln := listen(tb)
	defer ln.Close()
	_, port, _ := net.SplitHostPort(ln.Addr().String())
	return port
}

// RefusingAddr returns a loopback address that refuses connections. Its port is held by one end of
// a connection until the test ends, so that no parallel test is given it.
func RefusingAddr(tb testing.TB) string {
	tb.Helper()
	ln := listen(tb)
	defer ln.Close()
	client, err := net.Dial("tcp", ln.Addr().String())
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() { _ = client.Close() })
	server, err := ln.Accept()
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() { _ = server.Close() })
	return ln.Addr().String()
}

func listen(tb testing.TB) net.Listener {
	tb.Helper()
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		tb.Fatal(err)
	}
	return ln
}
