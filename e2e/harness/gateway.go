package harness

import (
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// A FileProxy is a cwproxy that runs on a config file.
type FileProxy struct {
	*Proxy

	// Path is the config file. Addrs holds the address of each "listening" message, in order.
	Path  string
	Addrs []string
}

var reloadOutcome = regexp.MustCompile(`msg="reload (done|skipped|failed)".*\n`)

// Gateway writes text to a file of the given name in a new directory, runs cwproxy on it, and waits
// until it has started. The file should listen on 127.0.0.1:0. Later variables override earlier.
func Gateway(tb testing.TB, name, text string, envs ...Env) *FileProxy {
	tb.Helper()
	path := filepath.Join(tb.TempDir(), name)
	ReplaceFile(tb, path, text)
	env := Env{}
	for _, more := range envs {
		maps.Copy(env, more)
	}
	return GatewayAt(tb, path, Options{Env: env})
}

// GatewayAt runs cwproxy on a file that exists. The arguments of opts come after --config.
func GatewayAt(tb testing.TB, path string, opts Options) *FileProxy {
	tb.Helper()
	opts.Args = append([]string{"--config", path}, opts.Args...)
	g := &FileProxy{Proxy: Start(tb, opts), Path: path}
	Eventually(tb, "the proxy to start", func() bool {
		return g.Exited() || strings.Contains(g.Stderr(), "msg=started ")
	})
	if g.Exited() {
		tb.Fatalf("the proxy exited with code %d", g.Wait())
	}
	for _, match := range listening.FindAllStringSubmatch(g.Stderr(), -1) {
		g.Addrs = append(g.Addrs, match[1])
	}
	return g
}

// Rewrite replaces the file, and fails the test unless the proxy takes it.
func (g *FileProxy) Rewrite(text string) {
	g.tb.Helper()
	if message := g.TryRewrite(text); strings.Contains(message, "reload failed") {
		g.tb.Fatal(message)
	}
}

// TryRewrite replaces the file, and returns the message that tells how the reload ended.
func (g *FileProxy) TryRewrite(text string) string {
	g.tb.Helper()
	return g.AwaitReload(func() { ReplaceFile(g.tb, g.Path, text) })
}

// AwaitReload calls cause, and returns the message that tells how the next reload ended.
func (g *FileProxy) AwaitReload(cause func()) (message string) {
	g.tb.Helper()
	seen := len(g.Stderr())
	cause()
	Eventually(g.tb, "a reload", func() bool {
		message = reloadOutcome.FindString(g.Stderr()[seen:])
		return message != ""
	})
	return message
}

// ReplaceFile writes a file in one step, by renaming another over it.
func ReplaceFile(tb testing.TB, path, text string) {
	tb.Helper()
	if err := os.WriteFile(path+".new", []byte(text), 0o600); err != nil {
		tb.Fatal(err)
	}
	if err := os.Rename(path+".new", path); err != nil {
		tb.Fatal(err)
	}
}
