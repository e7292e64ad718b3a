package harness

import (
	"net/http"
	"regexp"
	"strings"
	"testing"
)

// AdminKey is the key that tests give the admin API.
const AdminKey = "test-admin-key"

// AdminTOML turns the admin API on in a TOML file.
const AdminTOML = "[admin]\nlisten = \"127.0.0.1:0\"\napi_key = \"" + AdminKey + "\"\n"

// AdminEnv turns the admin API on in a sidecar.
func AdminEnv() Env { return Env{"ADMIN_ADDR": "127.0.0.1:0", "ADMIN_API_KEY": AdminKey} }

// An Admin calls a proxy's admin API.
type Admin struct {
	tb testing.TB
	// Addr is the API's host and port, and Key what calls carry.
	Addr, Key string
}

var adminListening = regexp.MustCompile(`msg="admin API listening".* addr=(\S+)\s`)

// Admin waits until the admin API listens.
func (p *Process) Admin() Admin {
	p.tb.Helper()
	Eventually(p.tb, "the admin API to listen", func() bool { return adminListening.MatchString(p.Stderr()) })
	return Admin{tb: p.tb, Addr: adminListening.FindStringSubmatch(p.Stderr())[1], Key: AdminKey}
}

// Call makes a call, and returns the answer's status and trimmed body.
func (a Admin) Call(method, target, body string) (status int, answer string) {
	a.tb.Helper()
	req, err := http.NewRequestWithContext(a.tb.Context(), method, "http://"+a.Addr+target, strings.NewReader(body))
	if err != nil {
		a.tb.Fatal(err)
	}
	req.Header.Set("X-API-Key", a.Key)
	client := http.Client{Timeout: Patience, Transport: &http.Transport{DisableKeepAlives: true}}
	resp, err := client.Do(req)
	if err != nil {
		a.tb.Fatal(err)
	}
	defer resp.Body.Close()
	return resp.StatusCode, strings.TrimSpace(readAll(a.tb, resp.Body))
}

// Get returns the body of a call that must succeed.
func (a Admin) Get(target string) string {
	a.tb.Helper()
	status, answer := a.Call(http.MethodGet, target, "")
	if status != http.StatusOK {
		a.tb.Fatalf("GET %s: %d %s", target, status, answer)
	}
	return answer
}

// WaitMetric waits until the metrics have a line, such as `proxy_errors{app="a",host=""} 1`.
func (a Admin) WaitMetric(line string) {
	a.tb.Helper()
	Eventually(a.tb, "the metric "+line, func() bool {
		return strings.Contains(a.Get("/v1/metrics")+"\n", "\n"+line+"\n")
	})
}

// TryCtl runs cwctl against the API, and returns its exit code and all that it printed.
func (a Admin) TryCtl(args ...string) (code int, output string) {
	a.tb.Helper()
	p := Spawn(a.tb, Options{
		Program: "cmd/cwctl", Args: args, Env: Env{"ADMIN_ADDR": a.Addr, "ADMIN_API_KEY": a.Key},
	})
	code = p.Wait()
	return code, p.Stdout() + p.Stderr()
}

// Ctl runs a cwctl command that must succeed, and returns what it printed.
func (a Admin) Ctl(args ...string) string {
	a.tb.Helper()
	code, output := a.TryCtl(args...)
	if code != 0 {
		a.tb.Fatalf("cwctl %s: exit code %d: %s", strings.Join(args, " "), code, output)
	}
	return output
}
