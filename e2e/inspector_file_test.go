//go:build linux

package e2e

import (
	"path/filepath"
	"syscall"
	"testing"

	h "github.com/awsutils/cwproxy/e2e/harness"
)

func TestInspectorWithAFileKeepsSighupAndTheChildsPort(t *testing.T) {
	t.Parallel()
	needProgram(t, "python3")
	const toChild = "[[proxy.mapping]]\nservice = 'http://${APP_HOST}:${APP_PORT}'\n"
	dir, port := t.TempDir(), h.FreePort(t)
	path := filepath.Join(dir, "g.toml")
	h.ReplaceFile(t, path, versioned(1)+toChild)
	script := pythonApp + `until("start"); listen(` + port + `); time.sleep(60)`
	g := h.GatewayAt(t, path, h.Options{Args: []string{"python3", "-c", script}, Dir: dir})

	early := g.Send(h.Get("/"))
	g.Rewrite(versioned(2) + toChild)
	writeAppFile(t, dir, "start", "")
	early.Response().Expect(200, port)

	g.AwaitReload(func() { g.Signal(syscall.SIGHUP) }) // the child would die of it
	g.Rewrite(versioned(3) + toChild)
	expectVersion(g, 3)
	g.Send(h.Get("/")).Response().Expect(200, port)
}

func TestInspectorPassesOnSigtermWhileAnExchangeStaysOpen(t *testing.T) {
	t.Parallel()
	app := inspectPython(t, `
signal.signal(signal.SIGTERM, lambda *_: say("heard SIGTERM"))
listen(); until("leave"); sys.exit(3)`, h.Env{"DRAIN_TIMEOUT": "10m"})
	open := app.Send(h.Get("/slow"))
	app.WaitStderr("slow began")
	app.Signal(syscall.SIGTERM)
	app.WaitStderr("heard SIGTERM")
	app.create("finish")
	open.Response().ExpectStatus(200)
	app.create("leave")
	expect(t, "status", app.Wait(), 3)
}
