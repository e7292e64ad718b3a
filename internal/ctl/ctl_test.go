package ctl

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
)

// run runs a command line against an API with one answer, and returns the call that it made too.
func run(t *testing.T, line string, status int, answer string) (call, output string, code int) {
	t.Helper()
	api := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		call = strings.TrimSpace(fmt.Sprintf("%s %s %s", r.Method, r.RequestURI, body))
		w.Header().Set("Location", "/elsewhere")
		w.WriteHeader(status)
		_, _ = io.WriteString(w, answer)
	}))
	t.Setenv("ADMIN_ADDR", api.Listener.Addr().String())
	t.Setenv("ADMIN_API_KEY", "key")
	var out strings.Builder
	code = Main(strings.Fields(line), strings.NewReader(`{"from":"stdin"}`), &out, &out)
	api.Close()
	return call, out.String(), code
}

func TestCommandsMakeTheirCalls(t *testing.T) {
	for line, want := range map[string]string{
		"reload":                "POST /v1/reload",
		"config persist":        "POST /v1/config/persist",
		"routes add /a/ api":    `POST /v1/routes {"path_prefix":"/a/","upstream":"api"}`,
		"routes add -f -":       `POST /v1/routes {"from":"stdin"}`,
		"routes remove /a&b":    "DELETE /v1/routes?prefix=%2Fa%26b",
		"upstreams remove api":  "DELETE /v1/upstreams?name=api",
		"logs search two words": "GET /v1/logs?level=debug&limit=100&q=two+words",
		"upstreams add api [::1]:80 unix:/s": `POST /v1/upstreams {"name":"api",` +
			`"servers":[{"address":"::1","port":80},{"unix":"/s"}]}`,
	} {
		if call, output, code := run(t, line, 200, `{"ok":true}`); call != want || code != 0 {
			t.Errorf("%s: called %s, exit %d: %s", line, call, code, output)
		}
	}
}

func TestOutput(t *testing.T) {
	const routes = `{"routes":[{"name":"a","stages":["x","y"]},{"name":"b\u001b[2J\u009b\n","host":"h","stages":[]}]}`
	for _, tc := range []struct{ line, answer, want string }{
		{"proxy mappings", routes, "NAME              HOST  STAGES\n" +
			"a                 -     x, y\n" + `b\x1b[2J\u009b\n  h     -` + "\n"},
		{"proxy mappings a", routes, "NAME  STAGES\na     x, y\n"},
		{"proxy mappings", `{"routes":[]}`, "no routes\n"},
		{"status", `{"status":"ok","routes":12345678}`, "status:  ok\nroutes:  12345678\n"},
		{"status --json", "{\"z\":\"\u009b\",\"a\":1}", "{\n  \"z\": \"\\u009b\",\n  \"a\": 1\n}\n"},
		{"metrics prometheus up", "# TYPE up gauge\nup 1\nother{a=\"up\"} 2\n", "# TYPE up gauge\nup 1\n"},
	} {
		if _, output, code := run(t, tc.line, 200, tc.answer); output != tc.want || code != 0 {
			t.Errorf("%s: exit %d with\n%s\nwant\n%s", tc.line, code, output, tc.want)
		}
	}
}

func TestErrorsSayWhatToDo(t *testing.T) {
	for _, tc := range []struct {
		line         string
		status       int
		answer, want string
		code         int
	}{
		{"status", 401, `{"error":"unauthorized"}`, "refused the key", 1},
		{"status", 302, "", "is that the admin API's address?", 1},
		{"status", 200, "<html>", "check the address", 1},
		{"status --key=", 200, "", "set ADMIN_API_KEY", 1},
		{"status --addr 9180", 200, "", "want a host and port", 1},
		{"reload", 400, `{"error":"one\ntwo\u001b"}`, "cwctl: one\ncwctl: two\\x1b (400)", 1},
		{"proxy mappings b", 200, `{"routes":[{"name":"a"}]}`, `no routes with the name "b"`, 1},
		{"upstreams add api host", 200, "", "want HOST:PORT", 1},
		{"routes add /a", 200, "", "a prefix and an upstream", 1},
		{"proxy mapings", 200, "", `did you mean "mappings"`, 2},
		{"", 200, "", "Usage: cwctl", 0},
	} {
		if _, output, code := run(t, tc.line, tc.status, tc.answer); !strings.Contains(output, tc.want) || code != tc.code {
			t.Errorf("%s: exit %d with %q, want %d with %q", tc.line, code, output, tc.code, tc.want)
		}
	}
}
