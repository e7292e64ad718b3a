//go:build linux

package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	h "github.com/awsutils/cwproxy/e2e/harness"
)

// pythonApp begins a script whose listen opens a port that answers with its own number. It handles
// no signal, so SIGTERM ends it at once.
const pythonApp = `
import http.server, os, signal, socket, sys, threading, time
def say(*words): os.write(2, (" ".join(map(str, words)) + "\n").encode())
def until(name):
    while not os.path.exists(name): time.sleep(0.01)
class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        if self.path == "/slow": say("slow began"); until("finish")
        body = str(self.server.server_address[1]).encode()
        self.send_response(200); self.send_header("Content-Length", len(body)); self.end_headers()
        self.wfile.write(body)
    def log_message(self, *_): pass
def listen(port=0, host="127.0.0.1"):
    server = http.server.ThreadingHTTPServer((host, int(port)), Handler)
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    return server
say("app pid", os.getpid())
`

func needProgram(t *testing.T, name string) {
	t.Helper()
	if _, err := exec.LookPath(name); err != nil {
		t.Skip(name, "is not installed")
	}
}

// An inspected is a proxy around a Python script, which waits for files in its directory.
type inspected struct {
	*h.Proxy

	t   *testing.T
	dir string
}

// inspectPython runs the script, behind a wrapper command if one is given.
func inspectPython(t *testing.T, script string, env h.Env, wrapper ...string) inspected {
	t.Helper()
	needProgram(t, "python3")
	dir := t.TempDir()
	args := append(wrapper, "python3", "-c", pythonApp+script+"\ntime.sleep(60)") //nolint:gocritic // ours to extend
	return inspected{Proxy: h.Start(t, h.Options{Args: args, Env: env, Dir: dir}), t: t, dir: dir}
}

func (i inspected) create(name string) { writeAppFile(i.t, i.dir, name, "") }

func (i inspected) appPid() int {
	i.WaitStderr("app pid")
	pid, _ := strconv.Atoi(regexp.MustCompile(`app pid (\d+)`).FindStringSubmatch(i.Stderr())[1])
	return pid
}

func writeAppFile(t *testing.T, dir, name, text string) {
	t.Helper()
	if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
}

func processRuns(pid int) bool {
	stat, err := os.ReadFile("/proc/" + strconv.Itoa(pid) + "/stat")
	return err == nil && !strings.Contains(string(stat), ") Z ")
}

func TestInspectorRunsGoRun(t *testing.T) {
	t.Parallel()
	h.Binary(t, "examples/shop") // fills the build cache
	env := h.Env{}
	for _, name := range []string{"GOCACHE", "GOMODCACHE", "GOFLAGS", "GOPROXY", "GOSUMDB", "CGO_ENABLED"} {
		value, err := exec.Command("go", "env", name).Output()
		if err != nil {
			t.Fatal(err)
		}
		env[name] = strings.TrimSpace(string(value))
	}
	proxy := h.Start(t, h.Options{Args: strings.Fields("go run ./examples/shop -port 0"), Dir: "..", Env: env})
	proxy.Send(h.Get("/products/2")).Response().Expect(200, `{"id":2,"name":"Mug","price_cents":900}`+"\n")
	expect(t, "exit code", proxy.Stop(), 128+int(syscall.SIGTERM)) // that of the go command
	expect(t, "entries", len(proxy.Entries()), 1)
}

func TestInspectorRunsNpmStartAndWaitsForItsServer(t *testing.T) {
	t.Parallel()
	needProgram(t, "npm")
	dir := t.TempDir()
	writeAppFile(t, dir, "package.json", `{"scripts":{"start":"node server.js"}}`)
	writeAppFile(t, dir, "server.js", `
		require("http").createServer((_, res) => res.end("node")).listen(0, "::1");
		process.on("SIGTERM", () => setTimeout(() => { console.log("clean exit"); process.exit() }, 300));`)
	proxy := h.Start(t, h.Options{
		Args: []string{"npm", "start"}, Dir: dir, Env: h.Env{"npm_config_update_notifier": "false"},
	})
	proxy.Send(h.Get("/")).Response().Expect(200, "node")
	proxy.Stop()
	expect(t, "the server finished", strings.Contains(proxy.Stdout(), "clean exit\n"), true)
}

func TestInspectorAtATerminal(t *testing.T) {
	t.Parallel()
	needProgram(t, "python3")
	const app = pythonApp + `
count = 0
def interrupted(*_):
    global count; count += 1
signal.signal(signal.SIGINT, interrupted)
say("read", input(), sys.stdout.isatty())
while not count: time.sleep(0.01)
time.sleep(0.5)
sys.exit(40 + count)`
	const user = `
import os, pty, signal, sys
signal.alarm(20)
pid, terminal = pty.fork()
if pid == 0: os.execv(sys.argv[1], sys.argv[1:])
os.write(terminal, b"hello\n")
screen = b""
while b"read hello True" not in screen: screen += os.read(terminal, 4096)
os.write(terminal, b"\x03")
print(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))`
	expect(t, "exit code", runAround(t, "python3", "-c", user, h.Binary(t, "cmd/cwproxy"), "python3", "-c", app), "41")
}

func TestInspectorReapsOrphans(t *testing.T) {
	t.Parallel()
	const script = `orphan=$(sleep 0.1 >/dev/null & echo $!)
		for _ in $(seq 200); do [ -e /proc/$orphan ] || { echo reaped; exit; }; sleep 0.1; done`
	args := []string{h.Binary(t, "cmd/cwproxy"), "sh", "-c", script}
	expect(t, "as a subreaper", runAround(t, args...), "reaped")

	asInit := []string{"unshare", "-Urpf", "--mount-proc"}
	if exec.Command(asInit[0], append(asInit[1:], "true")...).Run() != nil {
		t.Log("not run as process 1, because unshare is not allowed")
		return
	}
	expect(t, "as process 1", runAround(t, append(asInit, args...)...), "reaped")
}

// runAround runs a command that starts the proxy itself, and returns its output.
func runAround(t *testing.T, args ...string) string {
	t.Helper()
	cmd := exec.Command(args[0], args[1:]...)
	cmd.Env = []string{
		"PATH=" + os.Getenv("PATH"), "PROXY_HOST=127.0.0.1", "PROXY_PORT=0", "AWS_EC2_METADATA_DISABLED=true",
	}
	var stderr strings.Builder
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s", args[0], err, &stderr)
	}
	return strings.TrimSpace(string(out))
}
