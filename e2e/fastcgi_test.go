package e2e

import (
	"crypto/sha256"
	"crypto/tls"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"

	h "github.com/awsutils/cwproxy/e2e/harness"
)

const phpReport = `<?php
$body = isset($_FILES['f']) ? $_FILES['f']['tmp_name'] : 'php://input';
echo json_encode(array_filter($_SERVER, 'is_string') + ['sum' => hash_file('sha256', $body)]);`

// A phpFPM is a running PHP-FPM with two workers.
type phpFPM struct{ addr, root string }

func startPHP(t *testing.T, settings string) phpFPM {
	t.Helper()
	t.Parallel()
	program, err := exec.LookPath("php-fpm8.2")
	if err != nil {
		if program, err = exec.LookPath("/usr/sbin/php-fpm8.2"); err != nil {
			t.Skip("php-fpm8.2 is not installed")
		}
	}
	php := phpFPM{"127.0.0.1:" + h.FreePort(t), t.TempDir()}
	for name, text := range map[string]string{
		"index.php": phpReport, "f.php": phpReport,
		"large.php": `<?php echo str_repeat('0123456789', 300000);`,
		"slow.php":  `<?php usleep((int)$_GET['ms'] * 1000); echo 'done';`,
		"drip.php":  `<?php for (;;) { echo 'drop'; flush(); usleep(20000); }`,
		"log.php":   `<?php error_log('secret trouble'); http_response_code((int)$_GET['s']); echo 'page';`,
		"fpm.conf": "[global]\nerror_log = /dev/null\n[www]\nlisten = " + php.addr +
			"\npm = static\npm.max_children = 2\n" + settings,
	} {
		h.ReplaceFile(t, filepath.Join(php.root, name), text)
	}
	cmd := exec.Command(program, "-n", "-F", "-R", "-y", filepath.Join(php.root, "fpm.conf"))
	cmd.Stderr = os.Stderr
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = cmd.Process.Signal(syscall.SIGTERM); cmd.Wait() })
	h.Eventually(t, "PHP-FPM to listen", func() bool {
		conn, err := net.Dial("tcp", php.addr)
		return err == nil && conn.Close() == nil
	})
	return php
}

func (p phpFPM) route(settings string) string {
	return fmt.Sprintf("[[proxy.mapping]]\nservice = 'fastcgi://%s'\nfcgi_script_root = %q\n%s\n",
		p.addr, p.root, settings)
}

func phpGateway(t *testing.T, text string) *h.FileProxy {
	return h.Gateway(t, "php.toml", h.AdminTOML+"[service]\nlisten = '127.0.0.1:0'\n"+text)
}

// expectVariables checks what the script saw. "" stands for no variable.
func expectVariables(t *testing.T, res *http.Response, want map[string]string) {
	t.Helper()
	defer res.Body.Close()
	var got map[string]string
	if err := json.NewDecoder(res.Body).Decode(&got); err != nil || res.StatusCode != http.StatusOK {
		t.Fatalf("%s: %v", res.Status, err)
	}
	for name, value := range want {
		expect(t, name, got[name], value)
	}
}

func phpSum(body string) string { return fmt.Sprintf("%x", sha256.Sum256([]byte(body))) }

func TestFastCGIVariables(t *testing.T) {
	php := startPHP(t, "")
	proxy := phpGateway(t, php.route("fcgi_env = { APP_ENV = 'test', HTTP_X_MODE = 'ours' }"))
	long := strings.Repeat("x", 21000)
	expectVariables(t, proxy.Send(h.Get("/f.php/a/b?q=%20", "Proxy: http://127.0.0.1:1",
		"X-Hexon-User: eve", "X_Hexon_User: eve", "Hexon-User: eve", "X-Role: guest", "X_Role: admin",
		"X.Role: admin", "X-Mode: theirs", "Cookie: a=1", "Cookie: b=2", "Authorization: bearer t",
		"A: "+long, "B: "+long, "C: "+long+long[:2000],
	)).Response().Response, map[string]string{
		"SCRIPT_NAME": "/f.php", "PATH_INFO": "/a/b", "SCRIPT_FILENAME": php.root + "/f.php",
		"REQUEST_URI": "/f.php/a/b?q=%20", "QUERY_STRING": "q=%20", "HTTP_HOST": "app.test",
		"REMOTE_ADDR": "127.0.0.1", "SERVER_PORT": "80", "HTTPS": "", "AUTH_TYPE": "Bearer",
		"HTTP_PROXY": "", "HEXON_USER": "", "HTTP_X_HEXON_USER": "", "REMOTE_USER": "",
		"HTTP_X_ROLE": "guest", "HTTP_X_MODE": "ours", "APP_ENV": "test", "HTTP_COOKIE": "a=1; b=2",
		"HTTP_A": long, "HTTP_B": long,
	})
	expectVariables(t, proxy.Send(h.Get("/shop/a%20b")).Response().Response,
		map[string]string{"SCRIPT_NAME": "/index.php", "PATH_INFO": "/shop/a b"})
	proxy.Send(h.Get("/missing.php")).Response().ExpectStatus(404)
	proxy.Send(h.Get("/a%00.php")).Response().ExpectStatus(400)
	proxy.Send(h.Get("/%2e%2e/f.php")).Response().ExpectStatus(400)
	proxy.Send(h.Ask("POST", "/f.php", h.Chunked) + h.Chunk("a") + h.LastChunk()).Response().ExpectStatus(411)
	expect(t, "HEAD", proxy.Send(h.Ask("HEAD", "/large.php")).ResponseTo("HEAD").ExpectStatus(200).Text(), "")
}

func TestFastCGIOverEveryClientProtocol(t *testing.T) {
	php, ca := startPHP(t, ""), h.NewCA(t)
	cert := ca.Issue("app.test")
	proxy := phpGateway(t, fmt.Sprintf("listen_tls = '127.0.0.1:0'\ntls_cert = %q\ntls_key = %q\n",
		cert.CertFile, cert.KeyFile)+php.route("fcgi_buffer_body = '2MB'"))
	file := strings.Repeat("upload", 200000)
	form := "--b\r\nContent-Disposition: form-data; name=f; filename=f\r\n\r\n" + file + "\r\n--b--\r\n"
	for _, p := range h.Protocols() {
		t.Run(string(p), func(t *testing.T) {
			client := proxy.Client(p, ca.ClientConfig(""))
			post := func(script, kind string, body io.Reader) *http.Response {
				res, err := client.Post(p.URL("app.test/"+script), kind, body)
				if err != nil {
					t.Fatal(err)
				}
				return res
			}
			https := map[bool]string{true: "on"}[p.Secure()]
			expectVariables(t, post("f.php", "multipart/form-data; boundary=b", strings.NewReader(form)),
				map[string]string{"sum": phpSum(file), "HTTPS": https})
			for _, body := range []string{"", "small", file} {
				want := map[string]string{"sum": phpSum(body), "CONTENT_LENGTH": fmt.Sprint(len(body))}
				expectVariables(t, post("f.php", "text/plain", strings.NewReader(body)), want)
				expectVariables(t, post("f.php", "text/plain", io.MultiReader(strings.NewReader(body))), want)
			}
			res := post("large.php", "text/plain", strings.NewReader(file)) // which it never reads
			defer res.Body.Close()
			body, err := io.ReadAll(res.Body)
			expect(t, "error", err, nil)
			expect(t, "download", phpSum(string(body)), phpSum(strings.Repeat("0123456789", 300000)))
		})
	}
	proxy.Send(h.Ask("POST", "/f.php", h.Chunked) + h.Chunk(file+file) + h.LastChunk()).Response().ExpectStatus(413)
}

func TestFastCGISurvivesWorkerRecycling(t *testing.T) {
	proxy := phpGateway(t, startPHP(t, "pm.max_requests = 2").route(""))
	client := proxy.Dial()
	for i := range 40 {
		if i%5 < 3 {
			client.Send(h.Get("/slow.php?ms=0"))
		} else {
			client.Send(h.Upload("POST", "/slow.php?ms=0", "order"))
		}
		client.Response().Expect(200, "done")
	}
}

func TestFastCGIKeptConnectionsStarveNobody(t *testing.T) {
	php := startPHP(t, "")
	proxy := phpGateway(t, php.route("app = 'a'\npath_prefix = '/slow.php/a'\nfcgi_env = { A = 'a' }")+php.route(""))
	for _, path := range []string{"/slow.php/a", "/slow.php", "/slow.php/a"} {
		var clients []*h.Conn
		for range 12 {
			clients = append(clients, proxy.Send(h.Get(path+"?ms=5")))
		}
		for _, client := range clients {
			client.Response().Expect(200, "done")
		}
	}
}

func TestFastCGIStreamsAndGivesUp(t *testing.T) {
	php := startPHP(t, "")
	proxy := phpGateway(t, php.route("app = 'a'\npath_prefix = '/slow.php/hasty'\nfcgi_read_timeout = '100ms'")+
		php.route(""))
	for range 3 { // more than there are workers, so each must have been let go
		client := proxy.Send(h.Get("/drip.php"))
		h.Expect(t, client.Response().Body, "dropdrop")
		client.Close()
	}
	proxy.Send(h.Get("/slow.php/hasty?ms=30000")).Response().ExpectStatus(504)
}

func TestFastCGIErrorOutputIsLogged(t *testing.T) {
	proxy := phpGateway(t, startPHP(t, "php_admin_flag[log_errors] = on").route("app = 'blog'"))
	proxy.Send(h.Get("/log.php?s=200")).Response().Expect(200, "page")
	proxy.WaitStderr("secret trouble")
	proxy.Send(h.Get("/log.php?s=500")).Response().Expect(500, "page")
	proxy.WaitStderr("status=500")
	for _, line := range []string{
		`requests_total{mapping="blog",status_class="2xx"} 1`, `requests_total{mapping="blog",status_class="5xx"} 1`,
		`pool_total{mapping="blog",result="hit"} 1`, `request_duration_count{mapping="blog"} 2`,
		`stderr_bytes_total{mapping="blog",severity="error"} 27`,
	} {
		proxy.Admin().WaitMetric("proxy_fastcgi_" + line)
	}
}

// behindTLS returns the port of a TLS front for PHP-FPM, which has none of its own.
func (p phpFPM) behindTLS(t *testing.T, cert h.Cert) int {
	ln, err := tls.Listen("tcp", "127.0.0.1:0", cert.ServerConfig())
	if err != nil {
		t.Fatal(err)
	}
	var running sync.WaitGroup
	t.Cleanup(func() { ln.Close(); running.Wait() })
	running.Go(func() {
		for front, err := ln.Accept(); err == nil; front, err = ln.Accept() {
			if back, err := net.Dial("tcp", p.addr); err == nil {
				running.Go(func() { io.Copy(back, front); back.Close() })
				running.Go(func() { io.Copy(front, back); front.Close() })
			}
		}
	})
	return ln.Addr().(*net.TCPAddr).Port
}

func TestFastCGIOverTLSFromJSON(t *testing.T) {
	php := startPHP(t, "")
	port := php.behindTLS(t, h.NewCA(t).Issue("127.0.0.1"))
	for verify, status := range map[bool]int{false: 200, true: 502} {
		proxy := h.Gateway(t, "php.json", fmt.Sprintf(`{
			"server": {"address": "127.0.0.1", "port": 0},
			"upstreams": [{"name": "php", "servers": [{"address": "127.0.0.1", "port": %d}],
				"tls": true, "tls_verify": %v, "fastcgi": {"script_root": %q}}],
			"routes": [{"path_prefix": "/", "upstream": "php"}]}`, port, verify, php.root))
		for range 2 {
			proxy.Send(h.Get("/f.php")).Response().ExpectStatus(status)
		}
	}
}

func TestFastCGIConfigFaultsAreNamed(t *testing.T) {
	const rooted = "service = 'fastcgi://127.0.0.1:9000'\nfcgi_script_root = '/srv'\n"
	for settings, want := range map[string]string{
		"service = 'fastcgi+unix:///run/php.sock'":                     "listen on a TCP port",
		"service = 'fastcgi://127.0.0.1'":                              "host and port",
		"service = 'fastcgi://127.0.0.1:9000'":                         "needs fcgi_script_root",
		"service = ['fastcgi://127.0.0.1:9000', 'http://127.0.0.1:1']": "cannot share a pool",
		rooted + "fcgi_index = '../x.php'":                             "under the root",
		rooted + "fcgi_env = { CONTENT_LENGTH = '1' }":                 "each request's body",
	} {
		path := filepath.Join(t.TempDir(), "php.toml")
		h.ReplaceFile(t, path, "[[proxy.mapping]]\n"+settings)
		check := h.Spawn(t, h.Options{Args: []string{"--config", path, "--check"}})
		if check.Wait() == 0 || !strings.Contains(check.Stderr(), want) {
			t.Errorf("%s: want %q in %q", settings, want, check.Stderr())
		}
	}
}
