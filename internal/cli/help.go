package cli

import (
	"fmt"
	"strings"

	"github.com/awsutils/cwproxy/internal/config"
)

const usage = `Usage: cwproxy [flags] [--] [COMMAND [ARG...]]

Forwards HTTP traffic to an application, and writes a JSON entry with metrics
for each request to standard output. Given a command, it runs that as the
application, finds the port on which it listens, and exits as it does.

Flags:
  --config FILE    route by a .toml or .json file, and reload it when it
                   changes or on SIGHUP; also CWPROXY_CONFIG
  --check          validate the settings, sum them up and exit
  --print-config   print the settings as TOML, with secrets masked, and exit
  --explain URL    show how a request would be handled and exit; a method
                   may come first, as in "POST http://host/path"
  --help           print this text and exit
  --version        print the version and exit

Environment variables, for use without a file, with their defaults:
`

func help() string {
	var b strings.Builder
	b.WriteString(usage)
	for _, v := range config.Variables() {
		fmt.Fprintf(&b, "  %s=%s\n        %s\n", v.Name, v.Default, v.Meaning)
	}
	b.WriteString("\nDurations need a unit (50ms, 10s, 5m); sizes may have one (64KB, 10MB).\n")
	return b.String()
}
