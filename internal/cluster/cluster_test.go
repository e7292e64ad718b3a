package cluster_test

import (
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/awsutils/cwproxy/internal/cluster"
	"github.com/awsutils/cwproxy/internal/cluster/redistest"
	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/leaktest"
	"github.com/awsutils/cwproxy/internal/testca"
)

func TestMain(m *testing.M) { leaktest.Main(m) }

func await(t *testing.T, want string, get func() any) {
	t.Helper()
	for end := time.Now().Add(20 * time.Second); !strings.Contains(fmt.Sprint(get()), want); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(end) {
			t.Fatalf("got %v, want %s", get(), want)
		}
	}
}

func join(t *testing.T, cfg config.Cluster) *cluster.Node {
	t.Helper()
	n, err := cluster.Join(cfg, slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(n.Close)
	return n
}

func watch(n *cluster.Node) func() any {
	var mu sync.Mutex
	seen := map[string]string{}
	n.Board("b").Watch(func(_, key string, value []byte) {
		mu.Lock()
		defer mu.Unlock()
		if seen[key] = string(value); value == nil {
			delete(seen, key)
		}
	})
	return func() any {
		mu.Lock()
		defer mu.Unlock()
		return maps.Clone(seen)
	}
}

func follow(n *cluster.Node, from string) func() any {
	var mu sync.Mutex
	var seen []string
	n.Log("l").Follow(from, func(id string, payload []byte) {
		mu.Lock()
		defer mu.Unlock()
		if id == "" {
			payload = []byte("gap")
		}
		seen = append(seen, string(payload))
	})
	return func() any {
		mu.Lock()
		defer mu.Unlock()
		return fmt.Sprint(seen)
	}
}

func add(t *testing.T, n *cluster.Node, event string) string {
	t.Helper()
	id, err := n.Log("l").Append(t.Context(), []byte(event))
	if err != nil {
		t.Fatal(err)
	}
	return id
}

func TestBoardCatchesUpAndForgetsANodeThatLeft(t *testing.T) {
	t.Parallel()
	server := redistest.Start(t)
	writer, early := server.Join(), watch(server.Join())
	board := writer.Board("b")
	board.Set("x", []byte("1"))
	board.Set("y", []byte("2"))
	writer.Board("other").Set("z", []byte("3"))
	await(t, "map[x:1 y:2]", early)
	reader := server.Join()
	late := watch(reader)
	await(t, "map[x:1 y:2]", late)
	await(t, "3", func() any { return writer.Nodes() })

	server.Kill()
	board.Set("x", nil)
	board.Set("y", []byte("4"))
	server.Restart()
	await(t, "map[y:4]", early)
	server.Do("FLUSHALL")
	await(t, "map[y:4]", watch(server.Join()))
	writer.Close()
	await(t, "map[]", late)
}

func TestLogKeepsOrderAndTellsOfGaps(t *testing.T) {
	t.Parallel()
	server := redistest.Start(t)
	a, b := server.Join(), server.Join()
	first := add(t, a, "1")
	add(t, b, "2")
	all, later, fresh := follow(b, cluster.FromStart), follow(b, first), follow(b, cluster.FromNow)
	server.Do("CLIENT", "KILL", "TYPE", "pubsub")
	await(t, "<nil>", func() any {
		_, err := a.Log("l").Append(t.Context(), []byte("3"))
		return err
	})
	await(t, "[1 2 3]", all)
	await(t, "[2 3]", later)
	await(t, "[3]", fresh)

	await(t, "true", func() any { return a.Online() })
	for i := range cluster.LogLength {
		add(t, a, "n"+strconv.Itoa(i))
	}
	await(t, "[gap n0 n1 ", follow(a, first))
	await(t, "n999]", all)
	server.Do("DEL", a.Key("log", "l"))
	add(t, a, "4")
	await(t, "n999 gap 4]", all)
}

func TestAnotherKeyIsRefusedOnlyInTheSameNamespace(t *testing.T) {
	t.Parallel()
	server := redistest.Start(t)
	first := server.Join()
	cfg := redistest.Config(server.URL)
	cfg.Key += " too"
	if _, err := cluster.Join(cfg, slog.New(slog.DiscardHandler)); !errors.Is(err, cluster.ErrOtherKey) {
		t.Errorf("got %v, want ErrOtherKey", err)
	}
	apart := cfg
	apart.Namespace = "apart"
	await(t, "<nil>", erring(join(t, apart)))
	first.Close()
	await(t, "<nil>", erring(join(t, cfg)))
}

func erring(n *cluster.Node) func() any { return func() any { return n.Err() } }

func TestTLSAndPassword(t *testing.T) {
	t.Parallel()
	ca, port := testca.New(t), redistest.FreePort(t)
	cert := ca.Issue("127.0.0.1")
	redistest.Start(t, "tls-port "+port, "tls-cert-file "+cert.CertFile, "tls-key-file "+cert.KeyFile,
		"tls-auth-clients no", "requirepass s/cret")
	cfg := redistest.Config("rediss://:s%2Fcret@127.0.0.1:" + port)
	await(t, "certificate", erring(join(t, cfg)))
	cfg.RedisCAFile = ca.File
	await(t, "<nil>", erring(join(t, cfg)))
	cfg.Redis = "rediss://:wrong@127.0.0.1:" + port
	await(t, "WRONGPASS", erring(join(t, cfg)))
}
