// Cwctl looks into a running cwproxy and changes it, through its admin API. Run it with --help for
// its commands.
package main

import (
	"os"

	"github.com/awsutils/cwproxy/internal/ctl"
)

func main() {
	os.Exit(ctl.Main(os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}
