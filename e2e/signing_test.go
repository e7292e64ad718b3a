package e2e

import (
	"bufio"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	h "github.com/awsutils/cwproxy/e2e/harness"
	"github.com/awsutils/cwproxy/internal/auth/keys"
	"github.com/awsutils/cwproxy/internal/auth/session"
	"github.com/awsutils/cwproxy/internal/store/bolt"
	"github.com/awsutils/cwproxy/internal/store/datadir"
)

// signedInDir returns a data_dir in which ada is signed in at app.test, and her cookie's header.
func signedInDir(t *testing.T) (dir, cookie string) {
	t.Helper()
	data := datadir.Dir(t.TempDir())
	key, err := data.ClusterKey()
	if err != nil {
		t.Fatal(err)
	}
	file, err := bolt.Open(data.StorePath(), slog.Default())
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	cookie, err = session.New(file, keys.New(key)).Begin(t.Context(), &session.Session{
		Kind: session.Host, Host: "app.test", Provider: session.Internal, Method: "password",
		Subject: "ada", User: "ada", AuthTime: time.Now(), Expires: time.Now().Add(time.Hour),
	})
	if err != nil {
		t.Fatal(err)
	}
	return string(data), "Cookie: cwproxy_sso=" + cookie
}

// signingFile ends within a route that has auth.
func signingFile(dir, proxy, route string) string {
	return fmt.Sprintf(`[service]
listen = '127.0.0.1:0'
data_dir = %q
[[directory.user]]
username = 'ada'
name = 'Adä | L'
groups = ['staff', 'a|b']
[proxy]
%s
[[proxy.mapping]]
host = 'app.test'
auth = true
%s
`, dir, proxy, route)
}

func expectReceived(t *testing.T, header http.Header, want map[string]string) {
	t.Helper()
	for name, value := range want {
		if got := strings.Join(header.Values(name), "\n"); got != value {
			t.Errorf("%s is %q, want %q", name, got, value)
		}
	}
}

func TestSignOnStaysBetweenClientAndProxy(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		backend := h.NewBackend(t)
		dir, cookie := signedInDir(t)
		service := "service = 'http://" + backend.Addr + "'\n"
		route := "[[proxy.mapping]]\nhost = 'app.test'\n" + service
		proxy := h.Gateway(t, "gw.toml", signingFile(dir, "header_user = 'remote-user'", service+
			"add_extended_auth_headers = true\n"+route+"path_prefix = '/open'\n"+
			route+"path_prefix = '/pass'\nauth = true\nforward_request_headers = true\nforward_response_headers = true"), engine)

		const basic = "Basic YTpi"
		for path, want := range map[string]map[string]string{
			"/": {
				"Remote-User": "ada", "X-Hexon-User": "", "X-Hexon-Name": "Adä %7C L", "Authorization": "",
				"X-Hexon-Auth-Method": "password", "X-Hexon-Audience": "http://" + backend.Addr,
			},
			"/open": {"Remote-User": "", "X-Hexon-Signature": "", "Authorization": basic},
			"/pass": {"Remote-User": "ada", "X-Hexon-Auth-Method": "", "Authorization": basic},
		} {
			client := proxy.Send(h.Get(path, cookie+"; a=1", "Cookie: __Host-cwproxy_x=y; b=2",
				"Remote-User: root", "Remote_User: root", "X-Hexon-Signature: x", "Authorization: "+basic))
			got := backend.Next()
			want["Cookie"], want["Remote_User"] = "a=1; b=2", ""
			expectReceived(t, got.Header, want)
			got.Reply(h.Answer(401, "", "WWW-Authenticate: Basic", "Set-Cookie: cwproxy_sso=x",
				"Set-Cookie: =cwproxy_sso=x", "Set-Cookie: __Host-cwproxy_sso=x", "Set-Cookie: c=3"))
			challenge, _, _ := strings.Cut(want["Authorization"], " ")
			expectReceived(t, client.Response().Header, map[string]string{"Set-Cookie": "c=3", "WWW-Authenticate": challenge})
		}
	})
}

// startVerifier runs examples/verify, and returns its address.
func startVerifier(t *testing.T, proxyURL string) string {
	t.Helper()
	if _, err := exec.LookPath("node"); err != nil {
		t.Skip("node is not installed")
	}
	cmd := exec.CommandContext(t.Context(), "node", "../examples/verify/server.mjs")
	cmd.Env = append(os.Environ(), "PORT=0", "PROXY="+proxyURL, "AUDIENCE=pay|ments", "PUBLIC_HOST=app.test")
	out, _ := cmd.StdoutPipe()
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { cmd.Wait() })
	line, err := bufio.NewReader(out).ReadString('\n')
	if err != nil {
		t.Fatal("the verifier did not start:", err)
	}
	return strings.TrimPrefix(strings.TrimSpace(line), "http://")
}

func TestExampleVerifierAcceptsOnlyWhatWasSigned(t *testing.T) {
	t.Parallel()
	backend := h.NewBackend(t)
	dir, cookie := signedInDir(t)
	proxy := h.Gateway(t, "gw.toml", signingFile(dir, "", "service = 'http://"+backend.Addr+"'\napp = 'pay|ments'\n"+
		"sign_request = true\nsign_request_max_body = '16'\nrewrite_pattern = '/v1'\nrewrite_replacement = '/v2'"))
	verifier := startVerifier(t, proxy.URL)
	capture := func(request, body string) string {
		client := proxy.Send(request)
		got := backend.Next()
		if text := got.Text(); text != body {
			t.Errorf("the backend got %q, want %q", text, body)
		}
		got.Reply(h.Answer(200, ""))
		client.Response().ExpectStatus(200)
		return regexp.MustCompile(`(?i)(Transfer-Encoding|Content-Length): .*\n`).ReplaceAllString(strings.TrimSpace(got.Head)+"\r\n", "") +
			h.Length(len(body)) + "\r\n\r\n" + body
	}
	verify := func(request string) (int, string) {
		conn, err := net.DialTimeout("tcp", verifier, h.Patience)
		if err != nil {
			t.Fatal(err)
		}
		defer conn.Close()
		io.WriteString(conn, request)
		res, err := http.ReadResponse(bufio.NewReader(conn), nil)
		if err != nil {
			t.Fatal(err)
		}
		defer res.Body.Close()
		answer, _ := io.ReadAll(res.Body)
		return res.StatusCode, string(answer)
	}
	chunked := func(body string) string {
		return capture(h.Ask("PUT", "/", cookie, h.Chunked)+h.Chunk(body)+h.LastChunk(), body)
	}

	good := capture(h.Upload("POST", "/v1/caf%C3%A9//pay/?to=b%20b&a=1;x&a=%zz&%C3%A9", "sum=10", cookie), "sum=10")
	for _, request := range []string{good, capture(h.Get("/", cookie), ""), chunked("sixteen bytes..!")} {
		if status, answer := verify(request); status != 200 || !strings.Contains(answer, `"name":"Adä | L"`) {
			t.Errorf("got %d %s for\n%s", status, answer, request)
		}
	}
	for from, to := range map[string]string{
		"User: ada": "User: eve", "staff": "admin", "Audience: pay": "Audience: day", "Request-Id: ": "Request-Id: 0",
		"Timestamp: 1": "Timestamp: 2", "POST": "PUT", "/v2/": "/v1/", "to=b": "to=e", ";x": ";y", "sum=10": "sum=99",
		"Host: app.test": "Host: other.test",
	} {
		if status, answer := verify(strings.Replace(good, from, to, 1)); status != 401 {
			t.Errorf("with %q for %q: got %d %s", to, from, status, answer)
		}
	}

	signature := regexp.MustCompile(`v1\|(\d+)\|\S+`).FindStringSubmatch(chunked("a body that is over the limit"))
	for method, status := range map[string]int{"PUT": 200, "GET": 401} {
		question := fmt.Sprintf(`{"signature":%q,"timestamp":%s,"method":%q,"host":"app.test","path":"/","body_hash":"SKIPPED"}`,
			signature[0], signature[1], method)
		proxy.Send(h.Upload("POST", "/.well-known/request-signing.verify", question)).Response().ExpectStatus(status)
	}
}

func TestStoreSurvivesAKillAndHasOneHolder(t *testing.T) {
	t.Parallel()
	backend := h.Script(t, func(r *h.Request) { r.Reply(h.Answer(200, r.Header.Get("X-Hexon-User"))) })
	dir, cookie := signedInDir(t)
	text := signingFile(dir, "", "service = 'http://"+backend.Addr+"'") + h.AdminTOML
	restart := func(old *h.FileProxy) *h.FileProxy {
		old.Signal(syscall.SIGKILL)
		old.Wait()
		return h.Gateway(t, "gw.toml", text)
	}
	proxy := h.Gateway(t, "gw.toml", text)
	second := h.Spawn(t, h.Options{Args: []string{"--config", proxy.Path}})
	if second.Wait() != 1 || !strings.Contains(second.Stderr(), "another process has it open") {
		t.Errorf("a second proxy said: %s", second.Stderr())
	}

	proxy = restart(proxy)
	proxy.Send(h.Get("/", cookie)).Response().Expect(200, "ada")
	proxy.Admin().WaitMetric(`proxy_signing_total{app="app.test",status="success"} 1`)
	proxy.Send(h.Upload("POST", "/_hexon/logout", "", cookie, "Origin: http://app.test", "Sec-Fetch-Site: same-origin")).Response()
	restart(proxy).Send(h.Get("/", cookie, "Accept: application/json")).Response().ExpectStatus(401)
}

func TestDataDirIsMadeOnlyWhenNeeded(t *testing.T) {
	t.Parallel()
	dir, path := filepath.Join(t.TempDir(), "data"), filepath.Join(t.TempDir(), "gw.toml")
	text := signingFile(dir, "", "respond = { body = 'hello' }")
	h.ReplaceFile(t, path, text)
	for _, args := range [][]string{{"--check"}, {"--explain", "http://app.test/"}} {
		if p := h.Spawn(t, h.Options{Args: append(args, "--config", path)}); p.Wait() != 0 {
			t.Errorf("%s: %s", args, p.Stderr())
		}
	}
	proxy := h.Gateway(t, "gw.toml", fmt.Sprintf("[service]\nlisten = '127.0.0.1:0'\ndata_dir = %q\n", dir))
	if _, err := os.Stat(dir); err == nil {
		t.Error("the directory was made before anything needed it")
	}
	proxy.Rewrite(text)
	if files, _ := os.ReadDir(dir); len(files) != 2 {
		t.Errorf("it holds %v, want the key and the store", files)
	}

	h.ReplaceFile(t, path, text+"[cluster]\ncluster_key = 'short'\n")
	if p := h.Spawn(t, h.Options{Args: []string{"--check", "--config", path}}); p.Wait() != 1 ||
		!strings.Contains(p.Stderr(), "at least 32 characters") {
		t.Errorf("a short key gave: %s", p.Stderr())
	}
}

func TestFastCGIGetsTheSignedInCaller(t *testing.T) {
	php := startPHP(t, "")
	dir, cookie := signedInDir(t)
	proxy := h.Gateway(t, "gw.toml", signingFile(dir, "header_name = 'Full-Name'", fmt.Sprintf(
		"service = 'fastcgi://%s'\nfcgi_script_root = %q\nadd_extended_auth_headers = true", php.addr, php.root)))
	expectVariables(t, proxy.Send(h.Get("/f.php", cookie)).Response().Response, map[string]string{
		"REMOTE_USER": "ada", "HEXON_NAME": "Adä %7C L", "HEXON_AUTH_METHOD": "password", "HTTP_COOKIE": "",
	})
}
