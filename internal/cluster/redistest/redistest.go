// Package redistest runs real Redis servers on loopback for tests, which end them.
package redistest

import (
	"context"
	"log/slog"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"

	"github.com/awsutils/cwproxy/internal/cluster"
	"github.com/awsutils/cwproxy/internal/config"
)

// Key is the cluster key of [Config] and [TOML].
const Key = "a cluster key that only tests may use"

// A Server is one redis-server. It saves nothing unless it is told to.
type Server struct {
	Addr string
	URL  string

	tb   testing.TB
	dir  string
	args []string
	cmd  *exec.Cmd
}

// Start runs a server, with more lines for its config file. Without redis-server, it skips the test.
func Start(tb testing.TB, lines ...string) *Server {
	tb.Helper()
	return start(tb, lines)
}

func start(tb testing.TB, lines []string, flags ...string) *Server {
	tb.Helper()
	if _, err := exec.LookPath("redis-server"); err != nil {
		tb.Skip("redis-server is not installed")
	}
	logging.Disable()
	port := FreePort(tb)
	s := &Server{Addr: "127.0.0.1:" + port, URL: "redis://127.0.0.1:" + port, tb: tb, dir: tb.TempDir()}
	file := filepath.Join(s.dir, "redis.conf")
	text := "bind 127.0.0.1\nport " + port + "\nlogfile log\n" + strings.Join(lines, "\n") + "\n"
	if len(flags) == 0 {
		text += "save \"\"\nrepl-diskless-sync-delay 0\n"
	}
	if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
		tb.Fatal(err)
	}
	s.args = append([]string{file}, flags...)
	tb.Cleanup(s.Kill)
	s.Restart()
	return s
}

// Kill ends the server at once.
func (s *Server) Kill() {
	if s.cmd != nil {
		_ = s.cmd.Process.Kill()
		_ = s.cmd.Wait()
		s.cmd = nil
	}
}

// Restart kills the server if it runs, and starts an empty one at the same address.
func (s *Server) Restart() {
	s.tb.Helper()
	s.Kill()
	cmd := exec.CommandContext(context.Background(), "redis-server", s.args...) //nolint:gosec // the test's own
	cmd.Dir = s.dir
	if err := cmd.Start(); err != nil {
		s.tb.Fatal(err)
	}
	s.cmd = cmd
	s.await("listen", func() bool {
		conn, err := new(net.Dialer).DialContext(s.tb.Context(), "tcp", s.Addr)
		return err == nil && conn.Close() == nil
	})
}

// Freeze stops the process, whose connections stay open and silent.
func (s *Server) Freeze() { s.signal("-STOP") }

// Thaw undoes Freeze.
func (s *Server) Thaw() { s.signal("-CONT") }

func (s *Server) signal(flag string) {
	kill := "kill " + flag + " " + strconv.Itoa(s.cmd.Process.Pid)
	if err := exec.CommandContext(s.tb.Context(), "sh", "-c", kill).Run(); err != nil { //nolint:gosec // as above
		s.tb.Fatal(err)
	}
}

// Do runs a command on a new connection, and returns the answer.
func (s *Server) Do(args ...any) any {
	s.tb.Helper()
	client := redis.NewClient(&redis.Options{Addr: s.Addr, Protocol: 2, DisableIdentity: true})
	defer client.Close()
	answer, err := client.Do(s.tb.Context(), args...).Result()
	if err != nil {
		s.tb.Fatalf("%v: %v", args, err)
	}
	return answer
}

func (s *Server) await(what string, done func() bool) {
	s.tb.Helper()
	for end := time.Now().Add(20 * time.Second); !done(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(end) {
			log, _ := os.ReadFile(filepath.Join(s.dir, "log"))
			s.tb.Fatalf("redis-server did not %s:\n%s", what, log)
		}
	}
}

// FreePort returns a loopback port that was free a moment ago.
func FreePort(tb testing.TB) string {
	tb.Helper()
	ln, err := new(net.ListenConfig).Listen(tb.Context(), "tcp", "127.0.0.1:0")
	if err != nil {
		tb.Fatal(err)
	}
	defer ln.Close()
	_, port, _ := net.SplitHostPort(ln.Addr().String())
	return port
}

// TOML returns the [cluster] table of a node on the Redis at url.
func TOML(url string) string {
	return "\n[cluster]\ncluster_key = '" + Key + "'\nredis = '" + url + "'\n"
}

// Config returns the settings of a node on the Redis at url, with the shortest grace.
func Config(url string) config.Cluster {
	return config.Cluster{Key: Key, Redis: url, Namespace: "default", OfflineGrace: 2 * time.Second}
}

// Join returns a new node that is online, and leaves when the test ends.
func (s *Server) Join() *cluster.Node {
	s.tb.Helper()
	n, err := cluster.Join(Config(s.URL), slog.New(slog.DiscardHandler))
	if err != nil {
		s.tb.Fatal(err)
	}
	s.tb.Cleanup(n.Close)
	s.await("take a node", n.Online)
	return n
}
