package main

import "fmt"

// gateway runs cwproxy on a TOML file, in which ${LISTEN} is the address to listen on, ${ORIGIN}
// the first origin's, and ${ORIGIN0}, ${ORIGIN1} and so on those of each.
func gateway(name, toml string) contender {
	return contender{name: name, ours: true, command: func(t *trial) command {
		env := []string{"LISTEN=" + t.addr, "ORIGIN=" + t.origins[0], "AWS_EC2_METADATA_DISABLED=true"}
		for i, addr := range t.origins {
			env = append(env, fmt.Sprintf("ORIGIN%d=%s", i, addr))
		}
		return command{
			args:  []string{t.binary, "--config", gatewayFile},
			env:   env,
			files: map[string]string{gatewayFile: toml},
		}
	}}
}

const gatewayFile = "gateway.toml"
