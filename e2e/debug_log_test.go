package e2e

import (
	"fmt"
	"strings"
	"testing"

	h "github.com/awsutils/cwproxy/e2e/harness"
)

func TestDebugMessagesFollowARequestWithoutItsSecrets(t *testing.T) {
	t.Parallel()
	app := h.Script(t, func(r *h.Request) { r.Reply(h.Answer(201, "ok")) })
	text := fmt.Sprintf("[[proxy.mapping]]\napp = 'shop'\nservice = 'http://%s'\n[service]\nlisten = '127.0.0.1:0'\n", app.Addr)
	proxy := h.Gateway(t, "proxy.toml", text)
	proxy.Send(h.Get("/")).Response().Expect(201, "ok")
	proxy.Rewrite(text + "log_level = 'debug'\n")
	proxy.Send(h.Get("/hunter2?key=hunter2")).Response().Expect(201, "ok")
	proxy.WaitStderr("event=proxy.debug_timing app=shop backend=" + app.Addr + " status=201")
	said := proxy.Stderr()
	expectWords(t, said, "event=proxy.init", "event=proxy.route app=shop")
	expect(t, "matches told", strings.Count(said, "event=proxy.dispatcher app=shop"), 1)
	expect(t, "the target told", strings.Contains(said, "hunter2"), false)
}
