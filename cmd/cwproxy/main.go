// Cwproxy is a reverse proxy that makes a web application observable. Run it with --help for its
// settings.
package main

import (
	"os"

	"github.com/awsutils/cwproxy/internal/cli"
)

func main() {
	os.Exit(cli.Main())
}
