// Rollout shows a bad release being caught twice, with one command:
//
//	go run ./examples/rollout
//
// Version 2 of a shop renames a field, and the shadow report names it. Then it fails as a canary, and
// the guard pulls it back. Everything runs at 127.0.0.1, and nothing is kept after it ends.
package main

import (
	"context"
	"crypto/rand"
	_ "embed"
	"errors"
	"flag"
	"fmt"
	"log"
	"net"
	"net/http/httptest"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"strconv"
	"syscall"

	"github.com/awsutils/cwproxy/internal/cli"
)

//go:embed gateway.toml
var gatewayConfig []byte

func main() {
	if len(os.Args) > 1 && os.Args[1] == "--config" { // this program is its own cwproxy
		os.Exit(cli.Main())
	}
	stay := flag.Bool("stay", false, "keep running after the story, to try cwctl and the console")
	flag.Parse()
	if err := run(*stay); err != nil {
		log.Fatal(err)
	}
}

func run(stay bool) (err error) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	v1, v2 := httptest.NewServer(shop(1)), httptest.NewServer(shop(2))
	defer v1.Close()
	defer v2.Close()
	dir, err := os.MkdirTemp("", "cwproxy-rollout-")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	file := filepath.Join(dir, "gateway.toml")
	self, selfErr := os.Executable()
	ports, portErr := freePorts(2)
	if err := errors.Join(selfErr, portErr, os.WriteFile(file, gatewayConfig, 0o600)); err != nil {
		return err
	}
	s := story{proxy: "127.0.0.1:" + ports[0], admin: "127.0.0.1:" + ports[1], key: rand.Text()}
	proxy := exec.Command(self, "--config", file) //nolint:gosec // this very program
	proxy.Env = append(os.Environ(), "PORT="+ports[0], "ADMIN_PORT="+ports[1], "ADMIN_KEY="+s.key,
		"BLUE="+v1.URL, "GREEN="+v2.URL, "DATA_DIR="+filepath.ToSlash(dir))
	proxy.Stderr = os.Stderr
	if err := proxy.Start(); err != nil {
		return err
	}
	defer func() {
		if proxy.Process.Signal(os.Interrupt) != nil { // Windows has no such signal
			_ = proxy.Process.Kill()
		}
		_ = proxy.Wait() // it has said what went wrong, if anything did
	}()
	if err := s.tell(ctx); err != nil || !stay {
		return err
	}
	fmt.Printf("\nThe shop is at http://%s. For cwctl, set ADMIN_ADDR=%s ADMIN_API_KEY=%s\n", s.proxy, s.admin, s.key)
	<-ctx.Done()
	return nil
}

// freePorts returns n ports at which nothing listens.
func freePorts(n int) ([]string, error) {
	if n == 0 {
		return nil, nil
	}
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	others, err := freePorts(n - 1) // while this one is held, so that they differ
	return append(others, strconv.Itoa(ln.Addr().(*net.TCPAddr).Port)), errors.Join(err, ln.Close())
}
