package e2e

import (
	"net"
	"strings"
	"syscall"
	"testing"

	h "github.com/awsutils/cwproxy/e2e/harness"
)

func TestSigtermLetsExchangesFinish(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		proxy, backend := sidecar(t, engine)
		idle := proxy.Dial()
		roundTrip(t, idle, backend, h.Get("/before"))
		busy := proxy.Send(h.Get("/during"))
		req := backend.Next()

		proxy.Signal(syscall.SIGTERM)
		idle.ExpectClosed()
		h.Eventually(t, "the listener to close", func() bool {
			c, err := net.Dial("tcp", proxy.Addr)
			if err == nil {
				_ = c.Close()
			}
			return err != nil
		})
		req.Reply(h.Answer(200, "late"))
		expect(t, "the answer announces the close", busy.Response().Expect(200, "late").Close, true)
		expect(t, "exit code", proxy.Wait(), 0)
		expect(t, "entries", len(proxy.Entries()), 2)
	})
}

func TestDrainTimeoutEndsWhatIsLeftAndLogsIt(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		proxy, backend := sidecar(t, engine, h.Env{"DRAIN_TIMEOUT": "300ms"})
		tunneled, _ := tunnel(t, proxy, backend)
		waiting := proxy.Send(h.Get("/never"))
		backend.Next()
		expect(t, "exit code", proxy.Stop(), 0)
		tunneled.ExpectClosed()
		waiting.ExpectClosed()
		expect(t, "entries", len(proxy.Entries()), 2)
	})
}

func TestTunnelOutlivesTheStartOfADrain(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		proxy, backend := sidecar(t, engine)
		client, app := tunnel(t, proxy, backend)
		proxy.Signal(syscall.SIGTERM)
		settle()
		app.Send("goodbye")
		client.Expect("goodbye")
		_, _ = app.Close(), client.Close()
		expect(t, "exit code", proxy.Wait(), 0)
		expect(t, "entries", len(proxy.Entries()), 1)
	})
}

func TestTakenPortIsReported(t *testing.T) {
	t.Parallel()
	_, port, _ := net.SplitHostPort(h.NewBackend(t).Addr)
	process := h.Spawn(t, h.Options{Env: h.Env{"PROXY_PORT": port}})
	expect(t, "exit code", process.Wait(), 1)
	if !strings.Contains(process.Stderr(), port) {
		t.Errorf("stderr does not name the port %s", port)
	}
}
