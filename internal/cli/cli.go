// Package cli is the cwproxy command: its flags, messages, signals and exit statuses.
package cli

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"net/netip"
	"os"
	"os/signal"
	"runtime"
	"strings"
	"syscall"

	"github.com/awsutils/cwproxy/internal/app"
	"github.com/awsutils/cwproxy/internal/version"
)

// The exit statuses.
const (
	exitOK      = 0
	exitFailure = 1
	exitUsage   = 2
	exitSignal  = 128 // plus the signal's number, as shells report it
)

// Main runs the command in this process and returns its exit status.
func Main() int {
	signals := make(chan os.Signal, 2)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
	// With a handler, a write to a closed standard output fails instead of ending the process.
	// Ignoring the signal would do too, but any process that this one starts would inherit that.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)

	c := command{
		lookupEnv: os.LookupEnv,
		stdout:    os.Stdout,
		stderr:    os.Stderr,
		signals:   signals,
		runApp:    app.Run,
	}
	return c.run(os.Args[1:])
}

// A command is one run of cwproxy, with all that it takes from its process.
type command struct {
	lookupEnv      func(string) (string, bool)
	stdout, stderr io.Writer
	signals        <-chan os.Signal
	runApp         func(context.Context, app.Options) error
	childArgs      []string // the application's command line, in inspector mode
}

func (c command) run(args []string) int {
	flags := flag.NewFlagSet("cwproxy", flag.ContinueOnError)
	flags.SetOutput(io.Discard) // the flags are described in usage
	check := flags.Bool("check", false, "")
	showVersion := flags.Bool("version", false, "")

	switch err := flags.Parse(args); {
	case errors.Is(err, flag.ErrHelp):
		return c.print(help())
	case err != nil:
		return c.misuse(err.Error())
	case *showVersion:
		return c.print(fmt.Sprintf("cwproxy %s %s %s/%s\n",
			version.String(), runtime.Version(), runtime.GOOS, runtime.GOARCH))
	}

	c.childArgs = flags.Args()
	cfg, err := c.load(netip.AddrPort{})
	switch {
	case err != nil:
		return c.fail(err)
	case *check:
		return c.print(summary(cfg))
	case len(c.childArgs) > 0:
		return c.inspect()
	default:
		return c.serve()
	}
}

func (c command) print(text string) int {
	if _, err := io.WriteString(c.stdout, text); err != nil {
		return c.fail(err)
	}
	return exitOK
}

func (c command) fail(err error) int {
	for line := range strings.SplitSeq(err.Error(), "\n") {
		fmt.Fprintln(c.stderr, "cwproxy:", line)
	}
	return exitFailure
}

func (c command) misuse(problem string) int {
	fmt.Fprintf(c.stderr, "cwproxy: %s\nRun cwproxy --help for the flags and variables.\n", problem)
	return exitUsage
}
