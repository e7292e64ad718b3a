package health

import (
	"context"
	"net"
	"net/http/httptest"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/transport"
)

// A database is a real server's directory and port.
type database struct {
	t         *testing.T
	dir, port string
	owner     *syscall.Credential
	env       []string
}

func newDatabase(t *testing.T) *database {
	t.Helper()
	t.Parallel()
	free := httptest.NewUnstartedServer(nil)
	defer free.Close()
	d := &database{t: t, dir: t.TempDir(), env: os.Environ()}
	_, d.port, _ = net.SplitHostPort(free.Listener.Addr().String())
	return d
}

func (d *database) command(program string, args ...string) *exec.Cmd {
	d.t.Helper()
	path, err := exec.LookPath(program)
	if err != nil {
		if path, err = exec.LookPath("/usr/sbin/" + program); err != nil {
			d.t.Skipf("%s is not installed", program)
		}
	}
	cmd := exec.CommandContext(d.t.Context(), path, args...)
	cmd.Dir, cmd.Env, cmd.SysProcAttr = d.dir, d.env, &syscall.SysProcAttr{Credential: d.owner}
	return cmd
}

func (d *database) run(program string, args ...string) string {
	d.t.Helper()
	out, err := d.command(program, args...).CombinedOutput()
	if err != nil {
		d.t.Fatalf("%s: %v\n%s", program, err, out)
	}
	return strings.TrimSpace(string(out))
}

// start runs the server until the test ends, waits until its log says ready, and returns the log.
func (d *database) start(ready, program string, args ...string) (log func() string) {
	d.t.Helper()
	file, err := os.CreateTemp(d.dir, "log")
	if err != nil {
		d.t.Fatal(err)
	}
	defer file.Close()
	cmd := d.command(program, args...)
	cmd.Stdout, cmd.Stderr, cmd.WaitDelay = file, file, 10*time.Second
	cmd.Cancel = func() error { return cmd.Process.Signal(syscall.SIGTERM) }
	if err := cmd.Start(); err != nil {
		d.t.Fatal(err)
	}
	d.t.Cleanup(func() { _ = cmd.Wait() })
	log = func() string {
		text, _ := os.ReadFile(file.Name())
		return string(text)
	}
	for end := time.Now().Add(time.Minute); !strings.Contains(log(), ready); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(end) {
			d.t.Fatalf("%s did not start:\n%s", program, log())
		}
	}
	return log
}

func (d *database) expect(way *transport.Transport, check config.HealthCheck, times int, want string) {
	d.t.Helper()
	for i := range times {
		if got := outcome(d.t, way, check); got != want {
			d.t.Fatalf("%s check %d: got %s, want %s", check.Type, i+1, got, want)
		}
	}
}

func (d *database) write(name, text string) string {
	d.t.Helper()
	path := filepath.Join(d.dir, name)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		d.t.Fatal(err)
	}
	return path
}

func TestRedisIsUpWithOrWithoutAPassword(t *testing.T) {
	d := newDatabase(t)
	d.start("Ready to accept", "redis-server", "--bind", "127.0.0.1", "--port", d.port, "--save", "")
	way := reach(t, "http://127.0.0.1:"+d.port)
	d.expect(way, checkOf(config.CheckRedis), 1, "ok")
	d.run("redis-cli", "-p", d.port, "config", "set", "requirepass", "secret")
	d.expect(way, checkOf(config.CheckRedis), 1, "ok")
}

func TestPostgreSQLHasNoComplaintAboutChecks(t *testing.T) {
	d := newDatabase(t)
	bins, _ := filepath.Glob("/usr/lib/postgresql/*/bin")
	if len(bins) == 0 {
		t.Skip("postgres is not installed")
	}
	d.run("openssl", "req", "-x509", "-newkey", "ed25519", "-nodes", "-subj", "/CN=db", "-keyout", "key",
		"-out", "cert")
	if owner, err := user.Lookup("postgres"); err == nil && os.Getuid() == 0 { // it refuses root
		d.run("chown", "-R", "postgres", filepath.Dir(d.dir))
		uid, _ := strconv.ParseUint(owner.Uid, 10, 32)
		gid, _ := strconv.ParseUint(owner.Gid, 10, 32)
		d.owner = &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}
	}
	d.run(bins[0]+"/initdb", "--no-sync", "--no-locale", "data")
	log := d.start("ready to accept", bins[0]+"/postgres", "-D", "data", "-h", "127.0.0.1", "-p", d.port,
		"-k", "", "-F", "--ssl_cert_file=../cert", "--ssl_key_file=../key")
	way, before := reach(t, "http://127.0.0.1:"+d.port), log()
	d.expect(way, checkOf(config.CheckPostgreSQL), 10, "ok")
	if after := log(); after != before {
		t.Errorf("without TLS it logged %s", after[len(before):])
	}

	psql := []string{"-h", "127.0.0.1", "-p", d.port, "-d", "postgres", "-At", "-c"}
	d.run(bins[0]+"/psql", append(psql, "ALTER SYSTEM SET ssl = on", "-c", "SELECT pg_reload_conf()")...)
	for i := 0; d.run(bins[0]+"/psql", append(psql, "SHOW ssl")...) != "on"; i++ {
		if i == 100 {
			t.Fatalf("TLS stays off:\n%s", log())
		}
	}
	before = log()
	d.expect(way, checkOf(config.CheckPostgreSQL), 10, "ok")
	if after := log(); after != before {
		t.Errorf("with TLS it logged %s", after[len(before):])
	}
}

func TestMySQLNeverBlocksTheProxy(t *testing.T) {
	d := newDatabase(t)
	// The server counts errors only for a host that has a name and is not 127.0.0.1.
	wrappers, _ := filepath.Glob("/usr/lib/*/libnss_wrapper.so")
	if len(wrappers) == 0 {
		t.Skip("libnss-wrapper is not installed")
	}
	common := []string{"--no-defaults", "--datadir=" + d.dir + "/data", "--innodb-log-file-size=4M"}
	if os.Getuid() == 0 {
		common = append(common, "--user=root")
	}
	d.run("mariadb-install-db", append(common, "--skip-test-db", "--skip-name-resolve",
		"--auth-root-authentication-method=normal")...)
	d.env = append(d.env, "LD_PRELOAD="+wrappers[0],
		"NSS_WRAPPER_HOSTS="+d.write("hosts", "127.0.0.2 proxy.test\n"))
	d.start("ready for connections", "mariadbd", append(common, "--bind-address=127.0.0.1",
		"--port="+d.port, "--socket=socket", "--max-connect-errors=3")...)
	sql := func(query string) string {
		return d.run("mariadb", "--no-defaults", "--socket=data/socket", "-uroot", "-Ne", query)
	}
	sql("CREATE USER checker@'%'")
	way := reach(t, "http://127.0.0.1:"+d.port, func(o *transport.Options) {
		o.Dial = func(ctx context.Context, network, address string) (net.Conn, error) {
			from := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.IPv4(127, 0, 0, 2)}}
			return from.DialContext(ctx, network, address)
		}
	})

	check := checkOf(config.CheckMySQL)
	check.MySQLUser = "checker"
	d.expect(way, check, 200, "ok")
	if aborted := sql("SHOW GLOBAL STATUS WHERE Variable_name LIKE 'Aborted%' AND Value > 0"); aborted != "" {
		t.Errorf("checks with an account count as %s", aborted)
	}
	check.MySQLUser = "nobody"
	d.expect(way, check, 1, "protocol_error")
	check.MySQLUser = ""
	d.expect(way, check, 300, "ok")

	// By contrast, hanging up on the greeting does get this host blocked.
	for i := 0; outcome(t, way, check) == "ok"; i++ {
		if i == 50 {
			t.Fatal("the server blocks nobody, so the test proves nothing")
		}
		d.expect(way, checkOf(config.CheckTCP), 5, "ok")
	}
	if err := run(t.Context(), way, &check); err == nil || !strings.Contains(err.Error(), "1129") {
		t.Errorf("a blocked host gets %v", err)
	}
}
