// Sso shows single sign-on with one command and no outside service:
//
//	go run ./examples/sso
//
// It runs cwproxy on gateway.toml, in front of a small app that shows who it is told is calling.
// Browsers take every name under .localhost to this computer. Nothing is kept after it ends.
package main

import (
	_ "embed"
	"errors"
	"flag"
	"fmt"
	"log"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/awsutils/cwproxy/internal/cli"
)

//go:embed gateway.toml
var gateway string

func main() {
	port := flag.String("port", "8080", "the `port` that the proxy listens on, at 127.0.0.1")
	flag.Parse()
	code, err := run(*port)
	if err != nil {
		log.Fatal(err)
	}
	os.Exit(code)
}

func run(port string) (code int, err error) {
	dir, err := os.MkdirTemp("", "cwproxy-sso-")
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()

	ln, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return 0, err
	}
	app := &http.Server{Handler: http.HandlerFunc(showIdentity), ReadHeaderTimeout: 10 * time.Second}
	go func() { _ = app.Serve(ln) }() // until the program ends

	path := filepath.Join(dir, "gateway.toml")
	text := strings.NewReplacer(
		":8080", ":"+port, "127.0.0.1:3000", ln.Addr().String(), "sso-data", filepath.ToSlash(dir),
	).Replace(gateway)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		return 0, err
	}
	fmt.Fprintf(os.Stderr, "Open http://sso.localhost:%s and sign in as admin or guest, with the password demo.\n", port)
	os.Args = []string{"cwproxy", "--config", path}
	return cli.Main(), nil
}
