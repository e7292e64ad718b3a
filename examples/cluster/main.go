// Cluster shows three nodes acting as one, with one command:
//
//	go run ./examples/cluster
//
// It runs redis-server, which must be installed, two small backends, and three processes of cwproxy
// on node.toml, all at 127.0.0.1. Nothing is kept after it ends.
package main

import (
	"context"
	"crypto/rand"
	_ "embed"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"slices"
	"strconv"
	"syscall"

	"github.com/awsutils/cwproxy/internal/cli"
)

//go:embed node.toml
var nodeConfig []byte

const nodes = 3

func main() {
	if len(os.Args) > 1 && os.Args[1] == "--config" { // this program is its own cwproxy
		os.Exit(cli.Main())
	}
	port := flag.Int("port", 8081, "the first of the nodes' three `port`s; 0 picks free ones")
	adminPort := flag.Int("admin-port", 9081, "the same for the `port`s of their admin APIs")
	flag.Parse()
	if err := run(*port, *adminPort); err != nil {
		log.Fatal(err)
	}
}

func run(port, adminPort int) (err error) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	self, err := os.Executable()
	if err != nil {
		return err
	}
	dir, err := os.MkdirTemp("", "cwproxy-cluster-")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	programs := &programs{ended: make(chan error, nodes+1)}
	defer programs.stop()

	redis, redisErr := programs.startRedis(ctx, dir)
	blue, blueErr := serveBackend("blue")
	green, greenErr := serveBackend("green")
	if err := errors.Join(redisErr, blueErr, greenErr); err != nil {
		return err
	}
	adminKey := rand.Text()
	shared := append(os.Environ(), "REDIS_URL="+redis, "BLUE="+blue, "GREEN="+green,
		"ADMIN_KEY="+adminKey, "CLUSTER_KEY="+rand.Text()+rand.Text())
	fmt.Fprintf(os.Stderr, "The admin key is %s. See docs/cluster-state.md for what to try.\n", adminKey)
	for i := range nodes {
		name := filepath.Join(dir, "node"+strconv.Itoa(i+1))
		if err := os.WriteFile(name+".toml", nodeConfig, 0o600); err != nil {
			return err
		}
		node := exec.Command(self, "--config", name+".toml") //nolint:gosec // this very program
		node.Env = slices.Concat(shared, []string{
			"PORT=" + nth(port, i), "ADMIN_PORT=" + nth(adminPort, i), "DATA_DIR=" + filepath.ToSlash(name),
		})
		node.Stdout, node.Stderr = os.Stdout, os.Stderr
		if err := programs.start(node); err != nil {
			return err
		}
	}
	return programs.wait(ctx)
}

// nth returns the port that is i after first, unless any will do.
func nth(first, i int) string {
	if first == 0 {
		return "0"
	}
	return strconv.Itoa(first + i)
}
